"""Internal: formats whose columns have declared types."""
