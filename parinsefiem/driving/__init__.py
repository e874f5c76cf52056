"""Taking a flow to its answer: a march that mends its own step, and a ladder of steady levels."""
