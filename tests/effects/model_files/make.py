"""Write the model files that the tests keep for the present format version.

    python -m tests.effects.model_files.make

Run it once for each new version. The files of a version that was released never change.
"""

import argparse
import json
import shutil

import pandas as pd

from itecausal.storage.migrations import VERSION
from tests.effects.model_files import kinds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replace", action="store_true", help="for a version not yet released")
    folder = kinds.FOLDER / f"v{VERSION}"
    if not parser.parse_args().replace and folder.exists():
        parser.error(f"{folder} exists. Raise the format's version, or give --replace.")
    models = {kind: kinds.fitted(kind) for kind in kinds.KINDS}
    expected = pd.concat({kind: kinds.results(model) for kind, model in models.items()})
    shutil.rmtree(folder, ignore_errors=True)
    for kind, model in models.items():
        model.save(folder / f"{kind}.itc")
    expected.droplevel(1).to_csv(folder / "expected.csv", index_label="kind", float_format="%.10g")
    (folder / "layout.json").write_text(json.dumps(kinds.layout(), indent=1) + "\n")


if __name__ == "__main__":
    main()
