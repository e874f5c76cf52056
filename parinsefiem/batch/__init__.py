"""Running a case as a batch job: the loop, its triggers, its files and what it says."""
