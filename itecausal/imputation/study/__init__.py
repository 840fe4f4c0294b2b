"""Internal: the imputation of a trial's covariates."""
