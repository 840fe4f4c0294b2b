"""The command line. Commands import what they need when they run, so that help is instant."""

import atexit
import gc
import io
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from itecausal import __version__
from itecausal.cli.commands.analyze import analyze
from itecausal.cli.commands.demo import demo
from itecausal.cli.commands.impute import impute
from itecausal.cli.commands.predict import predict
from itecausal.cli.commands.serve import serve

__all__ = ["main"]

_COLLECTION_THRESHOLDS = 20_000, 50

# Typer's own tracebacks can show local variables, which here are patient data.
_app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (demo, analyze, predict, serve, impute):
    _app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"itecausal {__version__}")
        raise typer.Exit


@_app.callback()
def _itecausal(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Individual treatment effects under a specified partial correlation.

    Start with `itecausal demo`.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: with status 0, or 2 after a mistake in the input.

    Parameters
    ----------
    arguments : sequence of str, optional
        The words after ``itecausal``; by default those of this process.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if arguments is None:
        # Looking for cycles among the libraries' objects would take a tenth of a short command.
        gc.set_threshold(*_COLLECTION_THRESHOLDS)
        atexit.register(gc.freeze)
    words = list(sys.argv[1:] if arguments is None else arguments)
    with _exit_on_termination():
        # On Windows the parser would otherwise match `baseline_*` against file names.
        _app(words, prog_name="itecausal", obj=words, windows_expand_args=False)


@contextmanager
def _exit_on_termination() -> Iterator[None]:
    """Let a cancelled job clear away its drafts, as after Ctrl-C. Only the main thread can."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        # None stands for a handler that a program embedding Python installed.
        signal.signal(signal.SIGTERM, signal.SIG_DFL if earlier is None else earlier)
