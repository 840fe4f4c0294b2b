"""Saving a fitted SPC, and opening it again, without pickle."""

import pkgutil
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from itecausal.data.files.atomic import FilePath, as_path
from itecausal.data.stored import STORED_CLASSES
from itecausal.data.validation import estimator_settings
from itecausal.effects.fit import Fit
from itecausal.effects.rho import read_rho
from itecausal.effects.shareable import shareable_reading, without_patients
from itecausal.effects.spc.base import BaseSPC
from itecausal.errors import ItecausalError, LimitError, ModelFileError
from itecausal.storage.archive import read_archive, write_archive
from itecausal.storage.codec import Decoder, Encoder
from itecausal.storage.migrations import Fields, migrate

if TYPE_CHECKING:
    from itecausal.effects.spc.estimator import SPC

Model = TypeVar("Model", bound=BaseSPC)

_PACKAGES = ("itecausal.outcomes", "itecausal.imputation", "itecausal.data", "itecausal.dropout")


class _CompactEncoder(Encoder):
    """Stores equal arrays once, such as the outcome's support in each imputation's fit."""

    def __init__(self) -> None:
        super().__init__()
        self._by_content: dict[tuple[Any, ...], np.ndarray] = {}

    def encode(self, value: Any, within: str) -> Any:
        if type(value) is np.ndarray:
            content = value.dtype, value.shape, value.strides, value.tobytes()
            value = self._by_content.setdefault(content, value)
        return super().encode(value, within)


def save_model(
    model: BaseSPC, path: FilePath, reading: Fields | None = None, patients: bool = True
) -> None:
    """Write a fitted model, with or without its `patients`.

    `reading` tells the commands how the study's file was read, and what to tell those who use the
    model. By default it is that of the file that the model came from.
    """
    settings = estimator_settings(model)
    learners = settings["outcome_model"], model._fitted().outcome_model
    for learner in (each for each in learners if not isinstance(each, str | None)):
        raise ModelFileError(
            f"A model with your own learner ({type(learner).__name__}) cannot be saved: only "
            "pickle could store it, and opening a pickle can run any code. Use the outcome model "
            "'flexible' or 'auto', or keep this one with joblib.dump for your own use."
        )
    read_rho(model.rho, model._fitted().study.arms)  # A file with an impossible rho would not open.
    fit, encoder = model._fitted(), Encoder() if patients else _CompactEncoder()
    reading = model._reading if reading is None else reading
    if patients:
        fit = replace(fit, covariates=fit.covariates.with_models(fit.study))
    else:
        fit = without_patients(fit, model.n_jobs)
        reading = shareable_reading(reading, fit.study.columns)
        reading["verdict"] = reading.get("verdict") or _verdict(model)
    tree = {
        "settings": {name: encoder.encode(value, name) for name, value in settings.items()},
        "direction_given": model.direction_given_,
        "fit": encoder.encode(fit, "the fit"),
        "reading": encoder.encode(dict(reading), "the reading"),
    }
    write_archive(path, tree, encoder.arrays)


def load(path: FilePath) -> "SPC":
    """Open a model that `SPC.save` or ``itecausal analyze`` wrote.

    The file holds JSON and arrays. Nothing in it is run.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    SPC
        Fitted, with the same results as the model that was saved.

    Raises
    ------
    ModelFileError
        If the file is damaged, is not a model, or comes from a newer version.
    LimitError
        If it would unpack to more than the documented size.
    """
    from itecausal.effects.spc.estimator import SPC

    return _read_model(path, SPC)


def load_with_reading(path: FilePath) -> tuple[BaseSPC, Fields]:
    """Return the model for a command, and the `reading` that it was saved with."""
    model = _read_model(path, BaseSPC)
    return model, model._reading


def _read_model(path: FilePath, kind: type[Model]) -> Model:
    file = as_path(path)
    try:
        tree, arrays, version = read_archive(file)
        decoder = Decoder(arrays, partial(_build, version))
        settings = {name: decoder.decode(node) for name, node in tree["settings"].items()}
        settings, fit = migrate(version, "settings", settings)[1], decoder.decode(tree["fit"])
        if not isinstance(fit, Fit):
            raise ValueError("it holds no fit")
        whole = migrate(version, "model", {"settings": settings, "fit": fit})[1]
        model = kind(**whole["settings"])
        model._fit, model._direction_given = whole["fit"], bool(tree.get("direction_given"))
        read_rho(model.rho, model._fit.study.arms)
        model._reading = migrate(version, "reading", decoder.decode(tree["reading"]))[1]
        return model
    except (ModelFileError, LimitError):
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise ModelFileError(
            f"Cannot open the model '{file}': {error.strerror}. Give the path of a model.itc."
        ) from error
    except Exception as error:  # Damage can trip zipfile, json, NumPy or pandas in any way.
        raise ModelFileError(
            f"The model file '{file}' is damaged or truncated ({str(error)[:200]}). Copy it again "
            "from where it was made, or refit the model."
        ) from error


def _verdict(model: BaseSPC) -> str | None:
    """Say whether personalising gains, while there are still patients to cross-validate on."""
    from itecausal.effects.checks.units import NaturalUnits
    from itecausal.effects.checks.wording import read_gain

    study = model._fitted().study
    if not (model.direction_given_ or study.outcome.kind == "numeric"):
        return None
    try:
        policy = model.policy_value()
    except ItecausalError:
        return None
    return read_gain(study, policy, model.higher_is_better, NaturalUnits(study.outcome))


def _build(version: int, tag: str, fields: Fields) -> Any:
    tag, fields = migrate(version, tag, fields)
    return _stored_class(tag)(**fields)


def _stored_class(tag: str) -> type:
    """Find a class by importing the package's own modules, never one that a file names."""
    modules = (
        module.name
        for package in _PACKAGES
        for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
    )
    while tag not in STORED_CLASSES:
        name = next(modules, None)
        if name is None:
            raise ModelFileError(
                f"The model holds a part, {tag[:60]!r}, that this itecausal does not know. It "
                "probably comes from a newer version: upgrade."
            )
        import_module(name)
    return STORED_CLASSES[tag]
