"""MIDAStouch on the table of the PMM benchmark, beside R mice."""

import tempfile
from pathlib import Path

import itecausal as ic
from benchmarks.common import Row, r_seconds, seconds
from benchmarks.pmm import table


def _ours(data):
    return ic.impute(data, 1, 1, "midastouch")[0]


def _mice(data):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        data.to_csv(path, index=False)
        work = "mice(data, m = 1, maxit = 1, method = 'midastouch', printFlag = FALSE)"
        return r_seconds("mice", f"data <- read.csv('{path.as_posix()}')", work)


def run(options):
    rows = 200 if options.quick else 10_000
    data, larger = table(rows), table(3 * rows)
    ours = seconds(lambda: _ours(data))
    return [
        Row(f"MIDAStouch, {rows:,} x 20, m=1, 1 iteration", "s", ours, "R mice", _mice(data)),
        # The work is donors times recipients, so this should take nine times as long.
        Row(
            f"MIDAStouch, {len(larger):,} x 20",
            "s",
            seconds(lambda: _ours(larger), 1),
            f"ours at {rows:,} rows",
            ours,
        ),
    ]
