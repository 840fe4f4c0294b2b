"""Where a command's parallel work runs."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import pandas as pd
from joblib import cpu_count, parallel_config

from itecausal.effects.fit import Fit
from itecausal.errors import MissingExtraError, SettingError

_PATIENCE_SECONDS = 20
_MOST_WORKERS = 8
# From about these sizes the gain exceeds what starting and feeding the workers costs.
_IMPUTED_CELLS = 200_000
_SIMULATED_PAIRS, _BINARY_PAIRS = 2_000, 30_000


class Cores:
    """Turns to the machine's cores for work that is long enough, unless the user chose."""

    def __init__(self, stack: ExitStack, chosen: bool) -> None:
        self._stack, self._settled = stack, chosen

    def for_imputing(self, table: pd.DataFrame) -> None:
        """Use them from here on if this table has very many missing cells."""
        self._use(bool(table.isna().to_numpy().sum() >= _IMPUTED_CELLS), "loky")

    def for_effects(self, fit: Fit, patients: int) -> None:
        """Use them from here on if the effects of so many patients are slow to summarise."""
        least = _BINARY_PAIRS if fit.study.outcome.kind == "binary" else _SIMULATED_PAIRS
        self._use(not fit.normal and patients * (len(fit.study.arms) - 1) >= least, "threading")

    def _use(self, pays: bool, backend: str) -> None:
        if pays and not self._settled:
            self._settled = True
            count = min(cpu_count(), _MOST_WORKERS)
            self._stack.enter_context(parallel_config(backend=backend, n_jobs=count))


@contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator[Cores]:
    """Send joblib's tasks to `jobs` workers, or to the workers of a Dask scheduler."""
    if jobs == 0:
        raise SettingError("--jobs 0 is not a number of workers. Use 1 or more, or -1 for all.")
    with ExitStack() as stack:
        if scheduler is not None:
            stack.enter_context(_client(scheduler))
            stack.enter_context(parallel_config(backend="dask", n_jobs=jobs or -1))
        elif jobs is not None:
            stack.enter_context(parallel_config(n_jobs=jobs))
        yield Cores(stack, chosen=jobs is not None or scheduler is not None)


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise MissingExtraError(
            '--scheduler needs Dask. Install it with: pip install "itecausal[dask]"'
        ) from error
    form = "Give the address that `dask scheduler` prints, as tcp://HOST:PORT."
    # Without an address, Dask would start a cluster of its own.
    if not address.strip():
        raise SettingError(f"--scheduler is empty. {form}")
    try:
        client = Client(address, timeout=_PATIENCE_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise SettingError(f"No Dask scheduler answers at {address!r} ({error}). {form}") from error
    try:
        client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
    except TimeoutError as error:
        client.close()
        raise SettingError(
            f"The Dask scheduler at {address!r} has no workers. Start some with `dask worker`."
        ) from error
    return client
