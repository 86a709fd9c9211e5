"""What all of the core shares: its tables, settings and errors, and small maths."""
