"""Effects by formula for the probit family, where that is quicker than simulation."""
