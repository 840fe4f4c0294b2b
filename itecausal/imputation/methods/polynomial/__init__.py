"""Internal: the polynomial combination method."""
