"""Random models with a reference that shares no code with the solver. Each has a `judge`."""
