"""The finished repetitions of a study, kept on disk so that a run can resume."""

import hashlib
import json
from importlib.metadata import version
from pathlib import Path

import itecausal

_LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "scikit-learn")


class StaleProgressError(Exception):
    """The saved repetitions were made by other code."""


def fingerprint(study_folder):
    """Digests of everything that a repetition's result depends on."""
    return {
        "the study's code": _digest(study_folder),
        "itecausal": _digest(Path(itecausal.__file__).parent),
        **{library: version(library) for library in _LIBRARIES},
    }


def _digest(folder):
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class Progress:
    """A file of JSON lines, one per repetition, each with the fingerprint of its code."""

    def __init__(self, path, made_by):
        self.path, self.made_by = path, made_by

    def load(self, reuse):
        """Return the saved repetitions by number, and what has changed since they were made."""
        text = self.path.read_text(encoding="utf-8") if self.path.exists() else ""
        whole, _, cut_off = text.rpartition("\n")
        if cut_off:  # an interrupted write
            self.path.write_text(whole + "\n" if whole else "", encoding="utf-8")
        records = [json.loads(line) for line in whole.splitlines()]
        changed = [
            part
            for part, digest in self.made_by.items()
            if any(record["made_by"].get(part) != digest for record in records)
        ]
        if changed and not reuse:
            raise StaleProgressError(
                f"{len(records)} repetitions are saved in {self.path}, but "
                f"{' and '.join(changed)} changed since. Give --restart to discard them, or "
                "--reuse if the change cannot affect them."
            )
        return {record["repetition"]: record for record in records}, changed

    def add(self, record):
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps({**record, "made_by": self.made_by}) + "\n")

    def discard(self):
        self.path.unlink(missing_ok=True)
