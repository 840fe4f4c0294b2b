"""Seeds and parallel work that give the same numbers on any joblib backend."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cached_property, lru_cache, partial
from threading import Lock, get_ident
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import ThreadpoolController

from itecausal.errors import SettingError

Result = TypeVar("Result")
RandomSource = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


class batch_property(cached_property[Result]):
    """A cached property of an object that only one thread uses.

    Python 3.11 has one lock for all instances, which would make the threads take turns.
    """

    def __init__(self, compute: Callable[[Any], Result]) -> None:
        super().__init__(compute)
        self.lock = nullcontext()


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
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    prefer: str | None = None,
) -> list[Result]:
    """Call ``function(*task)`` for each task through joblib, and keep the order.

    Tasks run on one BLAS and OpenMP thread: workers then do not oversubscribe the cores, and sums
    are rounded alike wherever they run. Only a lone task may hand out tasks of its own. Warnings
    do not cross processes, so tasks return theirs. `prefer` is joblib's hint.
    """
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise SettingError(f"n_jobs={n_jobs!r} is not a number of workers. Use 1 or more, or -1.")
    tasks = list(tasks)
    if len(tasks) == 1:
        with one_thread():
            return [function(*tasks[0])]
    # joblib would scatter large arguments over a Dask cluster, where they die with their worker.
    # Bound into the call they stay with the scheduler, which can then run a lost task again.
    calls = (delayed(_run_alone)(partial(function, *task)) for task in tasks)
    # Worker threads may not be allowed to set the process's limit, so the caller holds it too.
    with one_thread():
        return Parallel(n_jobs=n_jobs, prefer=prefer)(calls)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep the loaded numerical libraries to one thread each."""
    blas, openmp = _thread_pools(len(sys.modules))
    with _BLAS_LIMIT.held(blas), openmp.limit(limits=1):
        yield


def _run_alone(call: Callable[[], Result]) -> Result:
    # The Dask backend ignores n_jobs=1, and would send a task's own tasks back to the cluster.
    with one_thread(), parallel_config(backend="sequential"):
        return call()


class _SharedLimit:
    """BLAS has one setting for a whole process, so the last thread to finish must restore it."""

    def __init__(self) -> None:
        self._lock, self._holders = Lock(), 0
        self._limiters: dict[ThreadpoolController, Any] = {}

    @contextmanager
    def held(self, pools: ThreadpoolController) -> Iterator[None]:
        with self._lock:
            if pools not in self._limiters:
                self._limiters[pools] = pools.limit(limits=1)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                while self._limiters and not self._holders:
                    self._limiters.popitem()[1].restore_original_limits()


_BLAS_LIMIT = _SharedLimit()


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> tuple[ThreadpoolController, ThreadpoolController]:
    """Find the BLAS and OpenMP libraries. That is slow, so it recurs only after an import."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    pools = ThreadpoolController()
    return pools.select(user_api="blas"), pools.select(user_api="openmp")


@contextmanager
def recorded_warnings() -> Iterator[list[Warning]]:
    """Collect this thread's warnings instead of showing them.

    ``warnings.catch_warnings`` swaps the state of the whole process, so two threads that use it
    can leave every later warning swallowed. Here they share one swap, which the last undoes.
    """
    caught: list[Warning] = []
    with _WARNINGS_LOCK:
        if not _RECORDS:
            _WARNINGS_SWAP.enter_context(warnings.catch_warnings())
            warnings.simplefilter("always", _Recorded)
            warnings.showwarning = partial(_record_or_show, warnings.showwarning)
        _RECORDS.setdefault(get_ident(), []).append(caught)
    try:
        yield caught
    finally:
        with _WARNINGS_LOCK:
            _RECORDS[get_ident()].pop()
            if not _RECORDS[get_ident()]:
                del _RECORDS[get_ident()]
            if not _RECORDS:
                _WARNINGS_SWAP.close()


_WARNINGS_LOCK, _WARNINGS_SWAP = Lock(), ExitStack()
_RECORDS: dict[int, list[list[Warning]]] = {}


class _MatchWhileRecording(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return get_ident() in _RECORDS or subclass is cls


class _Recorded(Warning, metaclass=_MatchWhileRecording):
    """Matches every warning of a recording thread, so other threads keep the user's filters."""


def _record_or_show(show: Callable[..., None], message: Any, *where: Any) -> None:
    if get_ident() in _RECORDS:
        _RECORDS[get_ident()][-1].append(message)
    else:
        show(message, *where)
