"""Internal: folds, stacking, robust variances, and the weights for treatment and censoring."""
