"""Following tags over time, and what is remembered about each."""
