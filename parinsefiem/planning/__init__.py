"""Choosing what a case leaves out, from its data and a first solve."""
