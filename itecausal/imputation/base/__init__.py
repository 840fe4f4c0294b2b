"""Internal: what the engine and the methods agree on."""
