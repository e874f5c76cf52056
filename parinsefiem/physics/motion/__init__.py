"""Rigid bodies that move: how they are stated, where they are, and what moves them."""
