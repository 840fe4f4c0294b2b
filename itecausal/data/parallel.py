"""Seeds and parallel work that give the same numbers on any joblib backend."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

from itecausal.errors import SettingError

Result = TypeVar("Result")
RandomSource = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


def seed_from(rng: RandomSource) -> int:
    """Draw the one integer from which all of a computation's random streams derive."""
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError) as error:
        raise SettingError(
            f"rng={rng!r} cannot seed a generator. Give a non-negative integer, "
            "a numpy.random.Generator or None."
        ) from error


def stream(seed: int, *key: int) -> np.random.Generator:
    """Return the generator of `seed` that belongs to `key`, independent of all other keys."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def run_tasks(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> list[Result]:
    """Call ``function(*task)`` for each task through joblib, and keep the order.

    Tasks run on one BLAS thread: workers then do not oversubscribe the cores, and sums are
    rounded alike wherever they run. Warnings do not cross processes, so tasks return theirs.
    """
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise SettingError(f"n_jobs={n_jobs!r} is not a number of workers. Use 1 or more, or -1.")
    tasks = list(tasks)
    if len(tasks) == 1:
        return [_on_one_thread(function, tasks[0])]
    return Parallel(n_jobs=n_jobs)(delayed(_on_one_thread)(function, task) for task in tasks)


def _on_one_thread(function: Callable[..., Result], task: tuple[Any, ...]) -> Result:
    with _thread_pools().limit(limits=1):
        return function(*task)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController()
