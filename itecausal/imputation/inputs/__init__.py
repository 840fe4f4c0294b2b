"""Internal: a user's table and arguments, read for the engine."""
