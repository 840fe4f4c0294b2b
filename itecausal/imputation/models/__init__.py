"""Internal: the regressions, priors and donor searches that the methods share."""
