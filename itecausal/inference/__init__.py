"""Internal: folds, and the weights for treatment and censoring, that SPC and TMLE share."""
