"""Times for recordings whose clock is missing, coarse, restarted or one for each anchor.

All of these follow the rows in the order of the file, before they are sorted.
"""
