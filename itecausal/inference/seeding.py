"""Copies of users' scikit-learn estimators that give the same result on every run."""

from typing import Any

import numpy as np


def seeded_clone(estimator: Any, rng: np.random.Generator) -> Any:
    """Return an unfitted copy, with a seed wherever the user left `random_state` as None.

    That includes what ``get_params`` does not reach: a splitter given as ``cv``, and the
    estimators in a search's grid. The user's own object is never changed.
    """
    from sklearn.base import clone

    copy = clone(estimator, safe=False)
    _seed(copy, rng, set())
    return copy


def _seed(part: Any, rng: np.random.Generator, visited: set[int]) -> None:
    if id(part) in visited or isinstance(part, type):
        return
    visited.add(id(part))
    inner: Any = ()
    if isinstance(part, dict):
        inner = part.values()
    elif isinstance(part, list | tuple):
        inner = part
    elif hasattr(part, "get_params"):
        parameters = part.get_params(deep=False)
        if parameters.get("random_state", 0) is None:
            part.set_params(random_state=int(rng.integers(2**31)))
        inner = parameters.values()
    elif getattr(part, "random_state", 0) is None and hasattr(part, "split"):
        part.random_state = int(rng.integers(2**31))
    for each in inner:
        _seed(each, rng, visited)
