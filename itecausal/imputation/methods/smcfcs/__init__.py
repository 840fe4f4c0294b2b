"""Internal: imputation that is compatible with an analysis model."""
