"""Simulated scenes, motion and noise."""
