"""Labels and numbers as a reader sees them."""

import math
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from itecausal.data.validation import plain
from itecausal.effects.rho import Rho

# Control characters, half characters, and the marks that would reverse the text around them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


def label(value: Any, most: int = 100) -> str:
    """Show a user's value on one line, cut in the middle if it is longer than `most`."""
    parts = value if isinstance(value, tuple) else (value,)
    text = ", ".join(str(plain(part)) for part in parts)
    text = _UNPRINTABLE.sub(lambda found: repr(found[0])[1:-1], text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def quoted(value: Any, most: int = 100) -> str:
    """Show a label inside a sentence, where text needs quotation marks and a number does not."""
    return f"'{label(value, most)}'" if isinstance(value, str) else label(value, most)


def capitalised(words: str) -> str:
    """Start with a capital, unless the first word is a name such as "tPA" or "cd420"."""
    first = words.partition(" ")[0]
    return words[0].upper() + words[1:] if first.isalpha() and first.islower() else words


def decimals_for(size: float, digits: int = 2) -> int:
    """Return the decimal position of the last of `digits` significant digits of `size`."""
    return digits - 1 - math.floor(math.log10(size)) if 0 < size < math.inf else digits


def number(value: float, decimals: int) -> str:
    """Round a number, with a dash for a missing one."""
    return f"{value:z,.{max(decimals, 0)}f}" if math.isfinite(value) else "\N{EN DASH}"


def percent(share: float) -> str:
    """Give a whole percentage that never rounds a small chance to none."""
    if not math.isfinite(share):
        return "\N{EN DASH}"
    if 1e-9 < share <= 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 - 1e-9 else f"{share:z.0%}"


def p_value(value: float) -> str:
    """Give a p-value to two significant digits."""
    return "<0.001" if value < 0.001 else number(value, 3 if value < 0.1 else 2)


def describe_rho(rho: Rho) -> str:
    """Name a value of rho in a few words."""
    if rho.matrix is None:
        return f"{rho} (mean {rho.between(0, 1):z.2f})"
    return "the given matrix" if rho.number is None else str(rho)


def counted(count: int, noun: str) -> str:
    """Put a count before a noun with a regular plural."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def series(items: Iterable[str]) -> str:
    """Join items as a sentence does."""
    *most, last = items
    return f"{', '.join(most)} and {last}" if most else last


def records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Return a table's rows, with every label of its own type."""
    return table.to_dict("records")
