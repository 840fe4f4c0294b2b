"""Run the benchmarks and print each figure beside its peer's."""

import argparse
import os
import pkgutil
from importlib import import_module
from pathlib import Path

from benchmarks.common import Options

NAMES = [
    module.name
    for module in pkgutil.iter_modules([str(Path(__file__).parent)])
    if module.name != "common" and not module.name.startswith("_")
]


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; all by default")
    parser.add_argument("--data", type=Path, help="the folder that holds ihdp/, acic2016/, trials/")
    parser.add_argument("--quick", action="store_true", help="toy sizes, to see that they run")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    # Peers that run as child processes get one core too.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for name in arguments.names or NAMES:
        rows = import_module(f"benchmarks.{name}").run(Options(arguments.data, arguments.quick))
        print(f"\n## {name}\n\n| Work | Unit | Ours | Peer | Peer's | Ours / peer's |")
        print("|---|---|--:|---|--:|--:|")
        for row in rows:
            theirs = "not run" if row.peer and row.theirs is None else ""
            ratio = ""
            if row.theirs:
                theirs, ratio = f"{row.theirs:.3g}", f"{row.ours / row.theirs:.3g}"
            cells = [row.work, row.unit, f"{row.ours:.3g}", row.peer, theirs, ratio]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
