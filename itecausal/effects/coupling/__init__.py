"""Internal: the arms' distributions joined under rho."""
