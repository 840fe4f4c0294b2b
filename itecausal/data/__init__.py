"""Internal: column kinds, validation, encoding, model terms and files."""
