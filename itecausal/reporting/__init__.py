"""Internal: plots and the HTML report."""
