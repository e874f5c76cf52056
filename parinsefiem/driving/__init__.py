"""Taking a flow to its answer: a march that changes its step, and a steady flow on a sequence of grids."""
