"""Rigid bodies that carry tags, and their odometry."""
