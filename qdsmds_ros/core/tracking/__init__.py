"""Following tags over time, and what is remembered and learnt of each."""
