"""Internal: TMLE and its comparison with SPC."""
