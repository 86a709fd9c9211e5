"""Telling what a device has measured from what it sends when it has not."""
