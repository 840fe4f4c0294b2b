"""Expected outcomes and effects, for a patient, a group or a population. None depends on rho."""
