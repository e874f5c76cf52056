"""Curves, panels and the grid that they float on."""
