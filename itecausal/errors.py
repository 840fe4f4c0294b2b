"""The errors and the warning that itecausal raises."""

import sys
import warnings
from pathlib import Path

__all__ = [
    "ColumnError",
    "DataError",
    "FileError",
    "ItecausalError",
    "ItecausalWarning",
    "LimitError",
    "MissingExtraError",
    "ModelFileError",
    "OutcomeError",
    "RhoError",
    "SettingError",
    "TermError",
    "TreatmentError",
]


class ItecausalError(ValueError):
    """Base of every error that a caller's input can cause."""


class ColumnError(ItecausalError):
    """A column is unknown, ambiguous or named in two roles."""


class DataError(ItecausalError):
    """The values of a table cannot be used as they are."""


class TreatmentError(DataError):
    """The arms, the control or a contrast cannot be used."""


class OutcomeError(DataError):
    """The outcome does not suit the model."""


class SettingError(ItecausalError):
    """An argument has a value that it cannot take."""


class RhoError(SettingError):
    """A correlation is impossible."""


class TermError(SettingError):
    """A model term cannot be understood."""


class LimitError(ItecausalError):
    """An input is larger than a documented limit."""


class FileError(ItecausalError):
    """A file cannot be read or written."""


class ModelFileError(FileError):
    """A model cannot be saved, or a model file cannot be opened."""


class MissingExtraError(ItecausalError, ImportError):
    """An optional dependency is not installed."""


class ItecausalWarning(UserWarning):
    """Something in the data changes how a result should be read."""


def warn(message: str) -> None:
    """Give an `ItecausalWarning` that points at the caller's own code."""
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ItecausalWarning, stacklevel=level)
