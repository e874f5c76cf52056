"""Heat and other scalars that the flow carries."""
