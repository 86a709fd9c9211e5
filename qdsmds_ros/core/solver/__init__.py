"""One snapshot, after QD-SMDS: the likelihood, its refinement, and the rival places."""
