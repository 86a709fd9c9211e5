"""Thin ROS nodes, and conversion between messages and arrays."""
