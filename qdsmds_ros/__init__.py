"""Locate tags from the range, azimuth and elevation that fixed anchors report."""
