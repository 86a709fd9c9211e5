"""What is wrong, and how wrong: faults of the input, biased anchors, and errors."""
