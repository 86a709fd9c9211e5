"""What all three nodes share: running, parameters, topics, names and messages."""
