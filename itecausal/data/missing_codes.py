"""Numbers and labels that data-capture systems write where a value is missing."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from itecausal.data.number_text import as_printed, as_text, read_number
from itecausal.data.validation import listing
from itecausal.numerics.arrays import Floats

_COMMON = {9, 99, 99.9, -7, -8, -9, -77, -88, -99.9, *range(-99, -94)}
# These are as often true values, so they need a wider gap to be pointed out.
_OCCASIONAL = {7, 8, 9.9, 9.99, 66, 77, 88, 88.8, 96, 97, 98, -9.9, -9.99, *range(-6, 0)}
_OCCASIONAL |= {-11, -22, -33, -44, -55, -66, -90, -91, -92, -93, -94}
_LONG = re.compile(
    r"-?(?:99[6-9]|999+\d|999+[89]\d|([78])\1\1+|888+\d|6666+|99+\.9+|888+\.8+|32767|214748364[78])"
    r"|-(?:([1-6])\2\2+|99\d|32768)"
)
_SITES = re.compile(r"(?:^|[ _.]|pool(?:ed)?)(?:site|cent(?:er|re)|inv)(?:gr\d|[ _]?no|n)?$", re.I)
# Between these, true values pile up too often for a pile to be a sign.
_NO_PILES = (-90, 500)
_SAMPLE = 5_000

_REDCAP = "UNK|NASK|ASKU|NAV|NAVU|MSK|INV|PINF|NINF"
_SHORT_WORDS = {"NI", "ND", "NK", "NP"}
_WORDS = re.compile(
    rf"NULL|null|#NULL!|\\N|\?+|NaT|\.[A-Za-z_]|(?i:{_REDCAP})|.* \((?:{_REDCAP}|NI|NA|NP)\)"
    r"|#(?:DIV/0!|VALUE!|REF!|NAME\?|NUM!)|##USER_MISSING_\d+##"
    r"|(?i:missing(?: data| value| \(.*\))?|n\.a\.?|n\.d\.?|n/[dk]|no (?:information|data|answer)"
    r"|not[ _](?:asked|done|applicable|available|recorded|collected|measured|answered|known)"
    r"|asked,? but unknown|measurement failed)"
)
_UNKNOWN = re.compile(r"unknown|refused|don't know|do not know", re.IGNORECASE)
_REGIONS = {"EU", "EUR", "APAC", "EMEA", "LATAM", "ROW", "MEA", "ASIA", "EUROPE", "JAPAC"}
_GEOGRAPHIC = re.compile(r"region|continent|country", re.IGNORECASE)


def is_likely_code(number: float) -> bool:
    """Whether a number is one that is commonly set aside to mean missing."""
    return number in _COMMON or _LONG.fullmatch(_spelled(number)) is not None


def likely_codes(values: Floats, name: Any = "") -> list[float]:
    """Return values such as -99 or 999 that stand apart from the rest of a column, or pile up."""
    if not len(values):
        return []
    ends = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    found = _standing_apart(values) if any(map(_may_be_code, ends)) else []
    if ends[0] < _NO_PILES[0] or ends[1] > _NO_PILES[1]:
        found += _piled_up(values)
    # Small sites are commonly pooled as site 99 or 999.
    sites = _SITES.search(str(name)) is not None
    return sorted(code for code in set(found) if code < 0 or not sites)


def number_codes_note(values: Floats, name: Any) -> str | None:
    """Say which of a column's numbers probably mean missing, if any do."""
    codes = likely_codes(values, name)
    if not codes:
        return None
    coded = np.isin(values, codes)
    low, high = np.nanmin(values[~coded]), np.nanmax(values[~coded])
    piled = any(low < code < high for code in codes)
    return (
        f"Column {name!r} has {code_list(codes)} in {coded.sum():,} rows, far "
        f"{'more often than' if piled else 'from'} its other values ({low:g} to {high:g})."
    )


def code_list(codes: Iterable[float]) -> str:
    """Write codes as ``--na`` takes them."""
    return ",".join(map(_spelled, codes))


def missing_words(labels: Collection[Any]) -> list[str]:
    """Return the labels, such as NULL or NASK, that probably mean missing."""
    text = [as_text(label) for label in labels]
    found = {label for label in text if _WORDS.fullmatch(label)}
    rest = [label for label in text if label not in found]
    words = [label for label in rest if read_number(label) is None]
    # Among other abbreviations, ND is North Dakota; among other numerals, 999 is a site.
    if not any(len(word) in (2, 3) and word.isupper() for word in {*words} - _SHORT_WORDS):
        found |= _SHORT_WORDS.intersection(words)
    for label in {*rest} - {*words}:
        number = read_number(label) or 0
        if is_likely_code(number) and (number < -9 or len(words) > len(rest) / 2):
            found.add(label)
    # Unknown is a usual category of race or cause, but no third answer to yes or no.
    unknown = {label for label in rest if _UNKNOWN.fullmatch(label)}
    if {label.casefold() for label in {*rest} - unknown - found} in ({"yes", "no"}, {"y", "n"}):
        found |= unknown
    return [label for label in text if label in found]


def missing_words_note(labels: Collection[Any], name: Any) -> str | None:
    """Say which of a column's labels probably mean missing, if any do."""
    words = missing_words(labels)
    if not words:
        return None
    return f"Column {name!r} has {listing(words)} among its categories, which may mean missing."


def na_may_be_label(labels: Collection[Any], name: str, blanks: bool) -> bool:
    """Whether NA, beside these labels, may be North America, Namibia or another abbreviation."""
    text = [label for label in labels if isinstance(label, str)]
    if _REGIONS.intersection(label.upper() for label in text) and min(map(len, text)) <= 5:
        return True
    short = [label for label in text if 2 <= len(label) <= 5 and label.isalpha()]
    abbreviated = len(short) == len(labels) > 0 and all(label.isupper() for label in short)
    abbreviated &= not {"YES", "TRUE", "FALSE", "MALE", "POS"}.intersection(short)
    return abbreviated and (blanks or _GEOGRAPHIC.search(name) is not None)


def _spelled(number: float) -> str:
    """Write a number as it was typed, even if it has since been through single precision."""
    number = float(number)
    fraction = abs(number) < 1e6 and not number.is_integer()
    if fraction and abs(np.float32(number).item() - number) < 1e-8 * abs(number):
        number = float(as_printed(np.array([number], np.float32))[0])
    return as_text(number)


def _may_be_code(number: float) -> bool:
    typed = float(_spelled(number))
    return is_likely_code(typed) or typed in _OCCASIONAL


def _standing_apart(values: Floats) -> list[float]:
    distinct = np.unique(values[np.isfinite(values)]).astype(float)
    first, last = 0, len(distinct) - 1
    while first < last and distinct[first] < 0 and _may_be_code(distinct[first]):
        first += 1
    while first < last and distinct[last] > 0 and _may_be_code(distinct[last]):
        last -= 1
    found: list[float] = []
    for step, start, stop, far in [(-1, first, 0, last), (1, last, len(distinct) - 1, first)]:
        # The innermost wide gap parts the measurements from the codes.
        for inner in range(start, stop, step):
            codes = distinct[inner + 1 :] if step > 0 else distinct[:inner][::-1]
            # Most ends of a scale, such as 7, 8 and 9, follow on without a gap.
            if abs(codes[0] - distinct[inner]) <= 2:
                continue
            count = int(np.isin(values, codes).sum())
            if _is_apart(codes, count, distinct[inner], distinct[far]):
                found += codes.tolist()
                break
    return found


def _is_apart(codes: Floats, count: int, near: float, far: float) -> bool:
    """Whether `codes`, innermost first, lie well beyond values that run from `far` to `near`."""
    code, gap, span = codes[0], abs(codes[0] - near), abs(near - far)
    common = any(is_likely_code(float(_spelled(each))) for each in codes)
    if code < 0 <= near and common and gap >= 5 and (codes[-1] <= -9 or count > 2):
        return True
    if not common:
        needed = 0.15 if -7 < code < 0 < near else 2
        return bool(gap >= 5 and span > 0 and gap > needed * span and not 0 < code < 9)
    # A single 9 or 99 is often a true value; a pile of them, or one far out, is not.
    needed = 2 if abs(code) < 10 else 0.5 if count < 3 else 0.15
    return bool(gap > needed * span)


def _piled_up(values: Floats) -> list[float]:
    """Find a code inside the range of a measurement, as 999 can be among platelet counts."""
    sample = values[:: len(values) // _SAMPLE + 1]
    distinct, counts = np.unique(sample[np.isfinite(sample)], return_counts=True)
    if len(distinct) < 30:
        return []
    top = np.argsort(counts)[::-1][:8]
    codes = [
        j
        for j in top
        if not _NO_PILES[0] < distinct[j] < _NO_PILES[1] and _may_be_code(distinct[j])
    ]
    usual = max((counts[j] for j in top if j not in codes and distinct[j] != 0), default=1)
    return [float(distinct[j]) for j in codes if counts[j] >= max(5, 3 * usual)]
