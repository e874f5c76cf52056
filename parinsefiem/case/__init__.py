"""What users write: case files, expressions and their defaults."""
