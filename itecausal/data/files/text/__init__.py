"""Internal: delimited text files."""
