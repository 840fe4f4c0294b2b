"""Internal: the tables that a fitted SPC gives."""
