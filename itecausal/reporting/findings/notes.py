"""The warnings of an analysis, and the parts of it that could not be run."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from itecausal.data.events.times import SHORTER_IS_BETTER
from itecausal.effects.spc.base import BaseSPC
from itecausal.errors import ItecausalWarning
from itecausal.numerics.parallel import recorded_warnings

Result = TypeVar("Result")


@dataclass(frozen=True)
class Notes:
    """Every warning, once.

    Attributes
    ----------
    on_data
        About how the data were read. They may change the answer, so they come before it.
    on_analysis
        From fitting and checking the models, and from predicting for new patients.
    quoting_rows
        Those of both that may quote a patient's identifier or value.
    """

    on_data: tuple[str, ...]
    on_analysis: tuple[str, ...]
    quoting_rows: frozenset[str]

    @property
    def all(self) -> tuple[str, ...]:
        """Both kinds, the more urgent first."""
        return self.on_data + self.on_analysis


def sort_notes(
    model: BaseSPC, tmle: Any, given: Iterable[str], on_new_patients: list[str], arisen: list[str]
) -> Notes:
    """Sort the warnings; those `given` by the caller and unknown to the models are on its file."""
    study = model._fitted().study
    theirs = () if tmle is None else tmle.notes_
    prefixed = {note: f"TMLE: {note}" for note in theirs if note not in model.notes_}
    known = {*model.notes_, *theirs, *arisen, SHORTER_IS_BETTER}
    on_file = [note for note in given if note not in known]
    shorter = study.outcome.kind == "survival" and not model.higher_is_better
    on_data = dict.fromkeys([*on_file, *study.notes, *[SHORTER_IS_BETTER] * shorter])
    others = dict.fromkeys([*on_new_patients, *model.notes_, *prefixed.values(), *arisen])
    their_rows = () if tmle is None else tmle._fitted().study.row_notes
    quoting = [*on_file, *on_new_patients, *study.row_notes]
    return Notes(
        tuple(on_data),
        tuple(note for note in others if note not in on_data),
        frozenset([*quoting, *(prefixed.get(note, note) for note in their_rows)]),
    )


def attempt(what: str, compute: Callable[[], Result], skipped: dict[str, str]) -> Result | None:
    """Return a part of the analysis, or record in `skipped` why it could not be had."""
    try:
        return compute()
    # ValueError covers the package's own errors, and those of NumPy and of a user's learner.
    except (ValueError, ArithmeticError) as error:
        skipped[what] = str(error)
        return None


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Collect the package's warnings, in a list that fills as the block ends; pass on others."""
    texts: list[str] = []
    with recorded_warnings() as caught:
        yield texts
    for warning in caught:
        if isinstance(warning, ItecausalWarning):
            texts.append(str(warning))
        else:
            warnings.warn(warning, stacklevel=3)
