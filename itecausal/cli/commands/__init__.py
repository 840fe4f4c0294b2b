"""Internal: one file for each command."""
