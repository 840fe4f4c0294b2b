"""Internal: the SPC estimator and what follows from its posterior."""
