"""read_table against pandas.read_csv, and the memory that `itecausal predict` needs."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import itecausal as ic
from benchmarks.common import Row, seconds

NUMBERS = [f"x{number}" for number in range(6)]
COVARIATES = ["age", "site", *NUMBERS]

# A child starts out with its parent's peak, so a small process stands between.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
"""


def trial(rows):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(rows, len(NUMBERS))).round(4)
    return pd.DataFrame(
        {
            "id": np.arange(1, rows + 1),
            "arm": rng.choice(["placebo", "drug"], rows),
            "age": rng.integers(18, 90, rows),
            "site": rng.choice(["north", "south", "east", "west"], rows),
            **dict(zip(NUMBERS, numbers.T, strict=True)),
            "y": (numbers[:, 0] + rng.normal(size=rows)).round(3),
        }
    )


def peak_megabytes(*words):
    command = [sys.executable, "-c", PEAK, sys.executable, "-m", "itecausal", *map(str, words)]
    return float(subprocess.run(command, check=True, capture_output=True).stdout)


def reading(table, path, what):
    table.to_csv(path, index=False)
    ours, theirs = seconds(lambda: ic.read_table(path)), seconds(lambda: pd.read_csv(path))
    work = f"read_table, {len(table):,} x {table.shape[1]}, {what}"
    return Row(work, "s", ours, "pandas.read_csv", theirs)


def predicting(table, folder, ending):
    peaks, path = [], folder / f"new.{ending}"
    for part in (table[: len(table) // 10], table):
        (part.to_csv if ending == "csv" else part.to_parquet)(path, index=False)
        words = ["predict", folder / "model.itc", path, "--id", "id", "--out", folder / "out.csv"]
        peaks.append(peak_megabytes(*words))
    work = f"predict, peak memory, {len(table):,} rows of {ending}"
    return Row(work, "MB", peaks[1], "a tenth of the rows", peaks[0])


def run(options):
    table = trial(2_000 if options.quick else 1_000_000)
    named = table.assign(id=[f"P-{number:07}" for number in table["id"]])
    endings = ["csv", *(["parquet"] if find_spec("pyarrow") and not options.quick else [])]
    with TemporaryDirectory() as name:
        folder = Path(name)
        ic.SPC(0.7).fit(table[:2_000], "y", "arm", COVARIATES).save(folder / "model.itc")
        return [
            reading(table, folder / "clean.csv", "numbered patients"),
            reading(named, folder / "clean.csv", "text identifiers"),
            *(predicting(table, folder, ending) for ending in endings if sys.platform != "win32"),
        ]
