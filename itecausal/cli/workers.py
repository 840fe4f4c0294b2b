"""Where a command's parallel work runs."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from joblib import parallel_config

from itecausal.errors import MissingExtraError, SettingError

_PATIENCE_SECONDS = 20


@contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator[None]:
    """Send joblib's tasks to `jobs` processes, or to the workers of a Dask scheduler."""
    if jobs == 0:
        raise SettingError("--jobs 0 is not a number of workers. Use 1 or more, or -1 for all.")
    with ExitStack() as stack:
        if scheduler is not None:
            stack.enter_context(_client(scheduler))
            stack.enter_context(parallel_config(backend="dask", n_jobs=jobs or -1))
        elif jobs is not None:
            stack.enter_context(parallel_config(n_jobs=jobs))
        yield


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
