"""A scalar in the solids: steady with no grid, or marched on a grid of each piece."""
