"""How time and memory grow with the rows, for a binary outcome with missing covariates."""

import sys

from benchmarks.common import Row, in_new_process
from benchmarks.trials import summarise, trial


def run(options):
    if sys.platform != "linux":
        return []
    found, before = [], (None, None)
    for rows in (300,) if options.quick else (10_000, 100_000, 1_000_000):
        work, peer = f"{rows:,} binary, fit, summary and sweep", "ours at a tenth of the rows"
        now = in_new_process(summarise, trial, rows)
        for unit, ours, theirs in zip(("s", "GB"), now, before, strict=True):
            found.append(Row(work, unit, ours, peer if theirs else "", theirs))
        before = now
    return found
