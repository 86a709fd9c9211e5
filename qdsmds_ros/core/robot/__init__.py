"""Rigid bodies that carry tags, and the filter that joins a robot's wheels to its measurements."""
