"""Mappings, and what they read: drivers' messages, clouds, logs and bags."""
