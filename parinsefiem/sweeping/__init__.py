"""A sweep: many runs of one case, shared out among groups of ranks, and one table of their results."""
