"""Internal: Excel and OpenDocument workbooks."""
