"""Outline files: lists of points, DXF, SVG and GeoJSON. Nothing outside the file is ever read."""
