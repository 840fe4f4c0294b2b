"""What every benchmark shares. A benchmark is a module with `run(options) -> list[Row]`."""

import shutil
import subprocess
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Options:
    data: Path | None = None  # the folder that holds ihdp/, acic2016/ and trials/
    quick: bool = False  # toy sizes, only to show that the benchmark runs


@dataclass(frozen=True)
class Row:
    """One comparison. `theirs` is None when the peer is not installed or there is none."""

    work: str
    unit: str
    ours: float
    peer: str = ""
    theirs: float | None = None


def seconds(work, repeats=3):
    """The best wall time of `work()` on one thread."""
    times = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
    return min(times)


def megabytes(work):
    """The peak of the memory that `work()` allocates."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _run_and_measure(work, table, rows):
    elapsed = seconds(partial(work, table(rows)), 1)
    # Unlike getrusage, this peak is not inherited from the parent process.
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return elapsed, peak * 1024e-9


def in_new_process(work, table, rows):
    """The seconds of `work(table(rows))`, and the process's peak GB with its libraries (Linux)."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_run_and_measure, work, table, rows).result()


def growth(name, table, rows, impute, iterations, usual_seconds):
    """Time and memory of `impute(table(n), iterations)` at 1, 10 and 100 times the usual rows.

    Memory is measured over one iteration, since tracing is slow.
    """
    results = []
    for factor, repeats in ((1, 0), (10, 3), (100, 1)):
        data, work = table(factor * rows), f"{name}, {factor * rows:,} rows"
        if repeats:
            elapsed = seconds(partial(impute, data, iterations), repeats)
            results.append(Row(work, "s", elapsed, f"ours at {rows:,} rows", usual_seconds))
        results.append(Row(f"{work}, peak memory", "MB", megabytes(partial(impute, data, 1))))
    return results


def r_seconds(package, setup, work):
    """The time that R takes for `work` after `setup`, or None without R or the package."""
    if shutil.which("Rscript") is None:
        return None
    script = f"""
        if (!suppressMessages(require({package}, quietly = TRUE))) quit(status = 3)
        {setup}
        elapsed <- system.time(invisible(capture.output({{ {work} }})))[["elapsed"]]
        cat("\\n", elapsed)
    """
    done = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True)
    if done.returncode == 3:
        return None
    if done.returncode:
        raise RuntimeError(f"R failed:\n{done.stderr}")
    return float(done.stdout.split()[-1])
