"""Internal: the cumulative probit behind the binary, ordinal, survival and transformed models."""
