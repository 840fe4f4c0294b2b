"""Names and labels: when two spellings are one, and which one a person means."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from itecausal.data.number_text import as_text, read_number
from itecausal.data.validation import listing, plain, same_value
from itecausal.errors import ColumnError

MISSING = frozenset(["", ".", "NA", "na", "N/A", "n/a", "NaN", "nan", "NAN", "#N/A", "<NA>"])

_INVISIBLE = dict.fromkeys([0x00, 0x1A, 0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])
_PATIENT = (
    r"(?:patient|pat|pt|p|subject|subj|sub|usubj|participant|person|individual|respondent|record"
    r"|case|rand|randomi[sz]ation|screening|enroll?ment)"
)
_NUMBER = r"(?:id|no|nr|num|number|idnum|identifier)"
_PATIENT_ID = re.compile(
    rf"(?:unique[ _.]?)?(?:id|idn[or]|idnum|sid|mrn|patient|subject|subj|participant|person"
    rf"|{_PATIENT}[ _.-]?(?:{_NUMBER}|code|#)|id[ _.-]?{_PATIENT}|(?:study|nhs)[ _.-]{_NUMBER})\.?"
)
_ANY_ID = re.compile(
    rf"(?i:.*[\W_](?:{_PATIENT}|study|row)?id(?:num)?|id[ _.].*|(?:study|row){_NUMBER}|row|seqn)"
    r"|.*[a-z]I[Dd]"
)
_TREATMENT = re.compile(
    r"(?:randomi[sz]ed|study|treatment)?[ _.]?"
    r"(?:arms?|group|treat(?:ment|ed)?|trt(?:\d*[pa])?|tx|rx|intervention|allocation)"
)
_FEWEST_IDENTIFIERS = 5
# A column with fewer values, each in many rows, names groups such as studies or school subjects.
_FEWEST_PATIENTS = 10


def tidy(text: str) -> str:
    """Trim a cell, drop invisible characters and compose its accents."""
    if text.isascii():
        return text.strip().strip("\0")
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def label_key(label: Any) -> str:
    """Return what is left of a label without its case, spacing and final full stop."""
    words = unicodedata.normalize("NFKC", tidy(as_text(label))).casefold().split()
    return " ".join(words).removesuffix(".")


def names_patients(name: str) -> bool:
    """Whether a column's name says that it identifies patients."""
    return _PATIENT_ID.fullmatch(name.casefold()) is not None


def names_identifier(name: str) -> bool:
    """Whether a column's name says that it identifies anything."""
    return names_patients(name) or _ANY_ID.fullmatch(name) is not None


def names_treatment(name: Any) -> bool:
    """Whether a column's name says that it holds the arm."""
    return _TREATMENT.fullmatch(label_key(name)) is not None


def identifies_patients(name: Any, values: pd.Series) -> bool:
    """Whether a column's name and values both suggest the patients' identifier, repeated or not."""
    # REDCap users give this name to the patient's number; CDISC's STUDYID has few values.
    named = names_patients(str(name)) or str(name).casefold() == "studyid"
    if not named or not _could_identify(values):
        return False
    distinct = values.nunique()
    return distinct >= _FEWEST_PATIENTS or distinct > values.count() / 2


def looks_like_identifier(name: Any, values: pd.Series) -> bool:
    """Whether a column is an identifier, of patients or of rows, and so no measurement.

    This is the one rule for files, imputation and fits. Declared categories are never one.
    """
    if not names_identifier(str(name)) or isinstance(values.dtype, pd.CategoricalDtype):
        return False
    known = values.dropna()
    if len(known) < _FEWEST_IDENTIFIERS or not _could_identify(known):
        return False
    return known.nunique() > 0.9 * len(known) or identifies_patients(name, known)


def _could_identify(values: pd.Series) -> bool:
    if values.dtype.kind == "f":
        numbers = values.dropna().to_numpy(dtype=float)
        return bool((numbers == np.trunc(numbers)).all())
    return values.dtype.kind not in "bmM" and all(map(is_hashable, values.iloc[:100]))


def find_columns(name: Any, names: Sequence[Any]) -> list[int]:
    """Return the position of the column that `name` means, or of all that its ``*`` stands for."""
    key = label_key(name)
    positions = [position for position, other in enumerate(names) if other == name]
    positions = positions or [
        position for position, other in enumerate(names) if label_key(other) == key
    ]
    if len(positions) > 1:
        raise ColumnError(
            f"The name {name!r} is a duplicate: columns "
            f"{listing(position + 1 for position in positions)} "
            f"are called {listing(names[position] for position in positions)}. Rename all but one."
        )
    if positions or "*" not in key:
        return positions
    pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", key))))
    return [position for position, other in enumerate(names) if pattern.fullmatch(label_key(other))]


def split_assignment(text: str, names: Sequence[Any]) -> tuple[str, str | None]:
    """Split ``COLUMN=VALUE`` after the longest column name, which may itself hold "="."""
    keys = {label_key(name) for name in names}
    if "=" not in text or label_key(text) in keys:
        return text, None
    cuts = [position for position, character in enumerate(text) if character == "="]
    cut = next((cut for cut in reversed(cuts) if label_key(text[:cut]) in keys), cuts[-1])
    return text[:cut] if text[:cut] in names else text[:cut].strip(), text[cut + 1 :].strip()


def find_level(given: Any, levels: Iterable[Any], codes: Mapping[Any, str] | None = None) -> Any:
    """Return the level that `given` means by its label, its value or its code, else None."""
    levels = list(levels)
    if given in levels:
        return levels[levels.index(given)]
    key, number = label_key(given), _value(given)
    same = [level for level in levels if label_key(level) == key]
    if not same and number is not None:
        same = [level for level in levels if same_value(_value(level), number)]
    if same or not codes:
        return same[0] if len(same) == 1 else None
    code = find_level(given, codes)
    return None if code is None else find_level(codes[code], levels)


def common_spellings(labels: Sequence[str], counts: Iterable[int]) -> dict[str, str]:
    """Map each label that is only another spelling to the commonest spelling."""
    totals: dict[str, int] = {}
    for label, count in zip(labels, counts, strict=True):
        totals[label] = totals.get(label, 0) + count
    # Ties go by spelling, so that the order of the rows does not matter.
    ranked = sorted(totals, key=lambda label: (-totals[label], label.isupper(), label))
    first: dict[str, str] = {}
    chosen = {label: first.setdefault(label_key(label), label) for label in ranked}
    return {label: common for label, common in chosen.items() if label != common}


def _value(label: Any) -> float | None:
    number = float(label) if isinstance(label, Decimal) else read_number(plain(label))
    # 1,000 could be a thousand or one, so it equals neither.
    if isinstance(label, str) and "," in label:
        return read_number(label, ",") if number is None else None
    return number
