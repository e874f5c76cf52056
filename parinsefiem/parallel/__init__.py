"""Who owns what, and the exchanges between owners."""
