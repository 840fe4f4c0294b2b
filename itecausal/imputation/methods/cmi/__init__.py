"""Internal: coherent multivariate imputation."""
