"""A flow in motion: boundary conditions, the time step, and loads. It knows nothing of files or cases."""
