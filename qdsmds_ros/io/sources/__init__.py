"""What devices and recorders write, and the mappings that say how to read it.

`opening.py` opens any recording. Messages and lines of text become detections, and tables become
columns; `mappings.py` turns both into measurements.
"""
