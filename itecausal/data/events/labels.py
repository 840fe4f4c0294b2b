"""What a label, or a column's name, says about whether an event happened."""

import re
from collections.abc import Sequence
from typing import Any, Literal

from itecausal.data.labels import label_key

NameMeaning = Literal["censored", "censoring", "abbreviated", "event-free"]

_NO_YES = [
    *[("0", "1"), ("no", "yes"), ("n", "y"), ("false", "true"), ("f", "t")],
    *[("unchecked", "checked"), ("nein", "ja"), ("nee", "ja"), ("nej", "ja"), ("non", "oui")],
    *[("no", "si"), ("no", "sí"), ("no", "sì"), ("não", "sim")],
]
_LEADING_CODE = re.compile(r"\(?\d+\W*?[\s_:=.,)-]+(?=[^\W\d_])")
_NOT = r"(?:no|not|non|none|never|without|nil)"
_DEATH = r"(?:dead|death|died|deceased|expired|fatal)"
_NO_EVENT = r"(?:alive|living|surviv(?:ed|or|ing|al)|censor(?:ed|ing)?)"
_EVENT = re.compile(
    r"\b(?:yes|event|present|positive|pos|relapsed?|recurr(?:ed|ence)|progress(?:ed|ion)|case"
    r"|success(?:ful)?|respon(?:se|der|ded)|cured?|improved|recovered|healed|remission)\b"
)
_ABSENT = re.compile(
    rf"\b(?:{_NOT}|{_NO_EVENT}|free|absent|negative|neg|lost|ongoing|non\w+|un(?:successful|cured))\b"
)


def no_and_yes(levels: Sequence[Any]) -> tuple[Any, Any] | None:
    """Return a pair such as 0 and 1, or No and Yes, in that order; None for any other labels."""
    keys = [_words(level) for level in levels]
    for no, yes in _NO_YES:
        if sorted(keys) == sorted([no, yes]):
            return levels[keys.index(no)], levels[keys.index(yes)]
    return None


def event_sign(label: Any) -> int:
    """Return 1 for a label that says that an event happened, -1 that none did, or else 0."""
    words = _words(label)
    if re.search(rf"\b(?:{_NOT} ?|un){_NO_EVENT}\b", words):
        return 1
    if re.search(rf"\b{_DEATH}\b", words):
        denied = re.search(rf"\b{_NOT} {_DEATH}|{_DEATH} free|censor", words)
        return -1 if denied else 1
    if _ABSENT.search(words):
        return -1
    return 1 if _EVENT.search(words) else 0


def event_last(levels: Sequence[Any], name: Any) -> tuple[Any, Any] | None:
    """Order two labels so that the second is the event, if they or the column's name tell."""
    if pair := no_and_yes(levels):
        return pair
    first, second = levels
    named = [_words(level) == _words(name) for level in levels]
    ranks = named if any(named) else [event_sign(level) for level in levels]
    if ranks[0] == ranks[1]:
        return None
    return (first, second) if ranks[0] < ranks[1] else (second, first)


def name_meaning(name: Any) -> NameMeaning | None:
    """Say how a column's name suggests that 1 marks the patients without an event."""
    words = _words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)))
    if re.search(rf"\b(?:{_NOT} ?|un)(?:censor|alive)", words):
        return None
    if re.search(r"cnsr|censored", words):
        return "censored"
    if "censor" in words or re.search(r"\b(?:zensiert|censur)", words):
        return "censoring"
    if re.search(r"\b(?:os|pfs|dfs|rfs|efs)?cens?\d*\b", words):
        return "abbreviated"
    if re.search(
        r"\b(?:alive|living|survived|survivor|ltfu|lost to)\b|free\b|^(?:no|without) ", words
    ):
        # Event-free survival, as in progression_free_survival_status, names the endpoint.
        return None if re.search(rf"free surv|status|^{_DEATH}|free event", words) else "event-free"
    return None


def _words(label: Any) -> str:
    key = label_key(label)
    if code := _LEADING_CODE.match(key):
        key = key[code.end() :]
    return " ".join(re.split(r"[\W_]+", key)).strip() if isinstance(label, str) else key
