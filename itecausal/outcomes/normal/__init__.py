"""The normal family: residuals that are normal around one mean or another."""
