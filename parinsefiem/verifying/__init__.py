"""Measuring the errors of a finished run, by running it again at other resolutions."""
