"""What is wrong, where, and how to mend it; and how far estimates are from the truth.

`faults.py` has the words. `health.py` counts what was dropped, and the other files each look for
one kind of cause: in the anchors' geometry, in their silence, or in a recording's times.
"""
