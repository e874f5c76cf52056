"""Two-dimensional incompressible flow."""
__version__ = "1.0.0"
