"""What users get back: the files of a run's folder."""
