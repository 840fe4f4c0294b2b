"""Internal: from a file's cells to numbers, dates and categories."""
