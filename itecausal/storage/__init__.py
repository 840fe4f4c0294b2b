"""Internal: the model file's container, encoding and migrations."""
