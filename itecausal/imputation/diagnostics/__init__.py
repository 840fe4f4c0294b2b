"""Internal: checks of a finished imputation."""
