"""Internal: the chained equations."""
