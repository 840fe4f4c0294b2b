"""Internal: models of each arm's outcome given the covariates."""
