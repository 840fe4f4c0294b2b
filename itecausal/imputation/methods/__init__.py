"""Internal: one file for each imputation method."""
