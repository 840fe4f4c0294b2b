"""Rules, such as thresholds and subgroups, and the search for those that the data support."""
