"""Summaries that are computed once for a fit, and live as long as it does."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from itecausal.effects.fit import Fit

Result = TypeVar("Result")
Rest = ParamSpec("Rest")


def once_per_fit(
    compute: Callable[Concatenate[Fit, Rest], Result],
) -> Callable[Concatenate[Fit, Rest], Result]:
    """Keep a result that depends on the first argument alone, and holds no reference to it."""
    results: WeakKeyDictionary[Fit, Result] = WeakKeyDictionary()

    @wraps(compute)
    def kept(fit: Fit, /, *args: Rest.args, **kwargs: Rest.kwargs) -> Result:
        # A fit without patients stores the result under the function's name.
        if hasattr(fit, compute.__name__):
            return getattr(fit, compute.__name__)
        if fit not in results:
            results[fit] = compute(fit, *args, **kwargs)
        return results[fit]

    return kept
