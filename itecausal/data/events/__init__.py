"""Events: which value of a column is one, and the censored times to them."""
