"""Internal: analyses of completed tables, and their pooling."""
