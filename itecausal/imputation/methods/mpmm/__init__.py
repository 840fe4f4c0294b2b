"""Internal: multivariate predictive mean matching."""
