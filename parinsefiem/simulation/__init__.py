"""Running a case: the flow, its diagnostics and the batch loop."""
