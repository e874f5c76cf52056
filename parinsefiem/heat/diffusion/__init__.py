"""One solve of T − ΔT/α² = R, in the fluid and in the solids."""
