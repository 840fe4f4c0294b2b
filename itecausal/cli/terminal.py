"""What a command shows: progress while it works, then its warnings or its one error."""

import os
import re
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TextIO

from itecausal.errors import ItecausalError, ItecausalWarning

_MISTAKE, _OUT_OF_MEMORY, _INTERRUPTED = 2, 1, 130

_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_PARTICULARS = re.compile(r"(?<=row )'[^']*'|(?<![\w'])-?\d[\d,.]*(?:e[+-]\d+)?")
_BOTH_SPELLINGS = re.compile(r"\b\w+=\S* \((--[^()]+?)(?: on the command line)?\)")
_KEYWORD = re.compile(
    r"(?<![\w'\"-])(by|categorical|cluster|columns|control|decimal|derived|dropout|encoding|event"
    r"|event_name|exclude|header|header_rows|horizon|imputations|iterations|keep|layout|level|margin|method"
    r"|min_probability|outcome_model|rho|separator|sheet|terms|unit|visits)=(?![{\[])(?=([^\s,.:;)])?)"
)


class Terminal:
    """Shows the step under way, and keeps warnings until there is room for them."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._progress: Any = None
        self._notes: dict[str, None] = {}
        self._kinds: dict[str, str] = {}
        self._recurring: set[str] = set()
        self._earlier: set[str] = set()

    @property
    def notes(self) -> list[str]:
        """The warnings so far, each once."""
        further = " There are more such rows further down the file."
        return [note + further if note in self._recurring else note for note in self._notes]

    def note(self, text: str) -> None:
        """Keep a warning, unless an earlier part of the file gave one of its kind."""
        if text.startswith("Column") and first_sentence(text) in map(first_sentence, self._notes):
            return
        first = self._kinds.setdefault(_PARTICULARS.sub("", text), text)
        if first in self._earlier:
            self._recurring.add(first)
        else:
            self._notes[text] = None

    def next_part(self) -> None:
        """Say that what follows is about another part of the same file."""
        self._earlier = set(self._notes)

    @property
    def watched(self) -> bool:
        """Whether a person is watching."""
        return sys.stderr.isatty()

    def step(self, name: str, done: float | None = None) -> None:
        """Show what is being done, and the time left if the share that is `done` is known."""
        if not self.watched:
            return
        if self._progress is None:
            from itecausal.cli.progress import ProgressLine

            self._progress = self._stack.enter_context(ProgressLine())
        self._progress.step(name, done)


def first_sentence(note: str) -> str:
    """Return a warning's finding, without its remedy."""
    return note.partition(". ")[0]


@contextmanager
def running() -> Iterator[Terminal]:
    """Run a command's work, and turn a mistake in its input into a message and a status."""
    stack = ExitStack()
    terminal, failure = Terminal(stack), None
    try:
        with stack, warnings.catch_warnings():
            warnings.simplefilter("always", ItecausalWarning)
            warnings.showwarning = lambda message, *_, **__: terminal.note(str(message))
            yield terminal
    except ItecausalError as error:
        failure = _MISTAKE, f"Error: {_as_options(str(error))}"
    except MemoryError:
        failure = _OUT_OF_MEMORY, "Error: out of memory. Use fewer rows, columns or imputations."
    except KeyboardInterrupt:
        failure = _INTERRUPTED, "Interrupted. Earlier results are as they were."
    for note in terminal.notes:
        say(f"Warning: {_as_options(note)}", sys.stderr)
    if failure is not None:
        say(failure[1], sys.stderr)
        sys.exit(failure[0])


def say(text: str = "", stream: TextIO | None = None) -> None:
    """Print a paragraph, in which users' text cannot steer the terminal."""
    stream = stream or sys.stdout
    text = _CONTROL_CHARACTER.sub(lambda found: repr(found[0])[1:-1], text)
    if stream.isatty():
        width = min(shutil.get_terminal_size().columns - 1, 100)
        text = textwrap.fill(text, max(width, 20), break_long_words=False, break_on_hyphens=False)
    print(text, file=stream)


def repeat_warnings(notes: Iterable[str]) -> None:
    """Start the result with these warnings, unless standard error has just put them there."""
    try:
        together = os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        together = False
    for note in () if together else notes:
        say(f"Warning: {_as_options(note)}")
        say()


def _as_options(message: str) -> str:
    """Write the Python arguments that a message names as the command line has them."""
    message = _BOTH_SPELLINGS.sub(r"\1", message)
    message = message.replace("higher_is_better", "--lower-is-better or --higher-is-better")
    return _KEYWORD.sub(
        lambda found: f"--{found[1].replace('_', '-')}{' ' if found[2] else ''}", message
    )
