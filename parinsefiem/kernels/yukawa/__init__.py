"""The single layer of (α² − Δ)T = 0, which a step of a scalar needs."""
