"""Replicate the papers' simulation studies, and print their figures beside ours."""

import argparse
import sys
import warnings
import zlib
from collections import Counter
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config
from rich.console import Console
from rich.progress import track

from case_studies.cells import TOLERATED_ERRORS, as_text, compare, key_name
from case_studies.progress import Progress, StaleProgressError, fingerprint
from itecausal.numerics.parallel import one_thread

HERE = Path(__file__).parent


def discover():
    """The names of the folders that hold a study."""
    return sorted(path.parent.name for path in HERE.glob("*/study.py"))


def run_repetition(module, seed, number):
    """Run one repetition on its own random stream, whatever else is run and wherever."""
    study = import_module(module)
    key = (zlib.crc32(module.encode()), number)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    # On a cluster, a repetition would otherwise send its own chains back to the scheduler.
    alone = parallel_config(backend="sequential")
    with alone, one_thread(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            values = study.repeat(rng)
        except Exception as error:
            error.add_note(f"In repetition {number} of {module}, with seed {seed}.")
            raise
    return {
        "repetition": number,
        "values": {key_name(k): np.asarray(v, dtype=float).tolist() for k, v in values.items()},
        "warnings": sorted({str(warning.message) for warning in caught}),
    }


def run_study(module, options):
    """Run what is left of a study, print its comparison and write its results."""
    study = import_module(module)
    folder = Path(study.__file__).parent
    repetitions = options.repetitions or study.REPETITIONS
    print(f"\n# {folder.name}: {study.TITLE}\n")
    records = _records(module, folder, repetitions, options)
    results = pd.DataFrame([record["values"] for record in records])
    table = as_text(compare(study.CELLS, results, getattr(study, "NOTES", None)))
    _show(table, records)

    if options.out is None and (repetitions < study.REPETITIONS or options.seed):
        print(
            f"Nothing written: the study's own results are for seed 0 and {study.REPETITIONS} "
            "repetitions or more. Give --out to keep these."
        )
        return
    out = folder if options.out is None else options.out / folder.name
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "results.csv", index=False, lineterminator="\n")
    if hasattr(study, "figures"):
        study.figures(results, out)
    print(f"Written to {out}")


def _records(module, folder, repetitions, options):
    path = options.progress / f"{folder.name}-seed{options.seed}.jsonl"
    progress = Progress(path, fingerprint(folder))
    if options.restart:
        progress.discard()
    done, changed = progress.load(options.reuse)
    left = [number for number in range(repetitions) if number not in done]
    if len(left) < repetitions:
        stale = f", although {' and '.join(changed)} changed since" if changed else ""
        print(f"Reusing {repetitions - len(left)} saved repetitions{stale}.")
    tasks = (delayed(run_repetition)(module, options.seed, number) for number in left)
    finished = Parallel(n_jobs=options.n_jobs, return_as="generator")(tasks)
    console = Console(stderr=True)
    quiet = not console.is_terminal
    for record in track(finished, folder.name, len(left), console=console, disable=quiet):
        progress.add(record)
        done[record["repetition"]] = record
    return [done[number] for number in range(repetitions)]


def _show(table, records):
    for name, part in table.groupby("table", sort=False):
        shown = part.drop(columns=["table", "note"])
        if (part["repetitions"] == len(records)).all():
            shown = shown.drop(columns="repetitions")
        print(f"## {name}\n{shown.to_string(index=False)}\n")
    flagged = table[table["flag"] != ""]
    print(
        f"{len(records)} repetitions: {len(flagged)} of {(table['paper'] != '').sum()} cells (*) "
        f"are more than {TOLERATED_ERRORS} Monte Carlo errors from the paper's."
    )
    for note, count in Counter(flagged["note"]).items():
        print(f"  {count} of them: {note or 'not explained'}")
    given = Counter(message for record in records for message in record["warnings"])
    for message, count in given.most_common(5):
        print(f"Warning in {count} repetitions: {message}")
    if len(given) > 5:
        print(f"The progress file holds {len(given) - 5} more warnings.")


def _parser():
    parser = argparse.ArgumentParser(prog="python -m case_studies.replicate", description=__doc__)
    add = parser.add_argument
    add("names", nargs="+", metavar="NAME", help=f"all, or any of {', '.join(discover())}")
    add("--repetitions", type=int, metavar="N", help="by default, the study's own number")
    add("--n-jobs", type=int, metavar="J", help="processes to use; -1 is all cores")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--seed", type=int, default=0)
    add("--out", type=Path, metavar="DIR", help="write to DIR/NAME instead of the study's folder")
    add("--progress", type=Path, metavar="DIR", default=HERE / ".progress", help="for resuming")
    saved = parser.add_mutually_exclusive_group()
    saved.add_argument("--restart", action="store_true", help="discard saved repetitions")
    saved.add_argument("--reuse", action="store_true", help="keep them although the code changed")
    return parser


def _join_cluster(stack, address, parser):
    try:
        from distributed import Client

        stack.enter_context(Client(address))
    except ImportError:
        parser.error("--scheduler needs Dask: pip install 'itecausal[dask]'")
    except (OSError, ValueError) as error:
        parser.error(f"no Dask scheduler answers at {address}: {error}")
    stack.enter_context(parallel_config(backend="dask", n_jobs=-1))


def main(arguments=None):
    parser = _parser()
    options = parser.parse_args(arguments)
    names = discover() if options.names == ["all"] else options.names
    if unknown := sorted(set(names) - set(discover())):
        parser.error(f"there is no study {', '.join(unknown)}; choose from {', '.join(discover())}")
    if options.repetitions is not None and options.repetitions < 2:
        parser.error("a Monte Carlo error needs --repetitions 2 or more")
    if options.n_jobs == 0 or options.seed < 0:
        parser.error("--n-jobs cannot be 0, nor --seed negative")
    with ExitStack() as stack:
        if options.scheduler:
            _join_cluster(stack, options.scheduler, parser)
        try:
            for name in names:
                run_study(f"case_studies.{name}.study", options)
        except StaleProgressError as error:
            parser.exit(2, f"{error}\n")
        except KeyboardInterrupt:
            parser.exit(130, "Interrupted. The same command resumes.\n")


if __name__ == "__main__":
    # Workers must be able to import what they are sent, which they cannot from __main__.
    sys.exit(import_module("case_studies.replicate").main())
