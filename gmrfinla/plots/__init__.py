"""Pictures of results. Each takes and returns matplotlib axes, and matplotlib is imported on first use."""
