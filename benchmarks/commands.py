"""Whole commands, from start to exit, against the time that Python takes to import its peers."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import Row, seconds
from itecausal.datasets import ACTG175_COVARIATES, load_actg175

PEER = "import statsmodels.api, matplotlib.pyplot"


def python_seconds(words, repeats):
    command = [sys.executable, *map(str, words)]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True), repeats)


def run(options):
    repeats = 1 if options.quick else 7
    with TemporaryDirectory() as name:
        trial, out = Path(name) / "actg175.csv", Path(name) / "results"
        load_actg175().to_csv(trial, index=False)
        analyze = [
            *("analyze", trial, "--outcome", "cd420", "--treatment", "arms", "--arms", "0,1"),
            *("--covariates", ",".join(ACTG175_COVARIATES), "--rho", "0.7", "--out", out),
            *("--jobs", "1"),
        ]
        commands = {
            "itecausal --help": ["--help"],
            "analyze --no-tmle, two arms of ACTG175": [*analyze, "--no-tmle"],
        }
        if not options.quick:
            commands["analyze, two arms of ACTG175"] = analyze
            commands["the same, linear"] = [*analyze, "--outcome-model", "linear"]
            commands["demo"] = ["demo", "--out", out, "--jobs", "1"]
        lines = [["-c", PEER], *(["-m", "itecausal", *words] for words in commands.values())]
        # They take turns, so that a slow minute of the machine slows all alike.
        rounds = [[python_seconds(line, 1) for line in lines] for _ in range(repeats)]
    theirs, *ours = map(min, zip(*rounds, strict=True))
    return [Row(work, "s", own, PEER, theirs) for work, own in zip(commands, ours, strict=True)]
