"""The outcome models by name."""

from importlib import import_module
from typing import Any

from itecausal.data.outcome import OutcomeKind
from itecausal.data.validation import suggestion
from itecausal.errors import SettingError
from itecausal.outcomes.protocol import OutcomeModel

# Each name is a module of this package. It loads on first use, as some import much.
MODEL_CLASSES = {
    "linear": "Linear",
    "shrinkage": "Shrinkage",
    "transformed": "Transformed",
    "binary": "Binary",
    "ordinal": "Ordinal",
    "survival": "Survival",
    "flexible": "Flexible",
    "auto": "Auto",
}


def default_model(kind: OutcomeKind) -> str:
    """Name the model that an outcome of this kind gets when none is asked for."""
    return "linear" if kind == "numeric" else kind


def resolve_model(choice: Any) -> OutcomeModel:
    """Return the model for a name or a scikit-learn regressor."""
    if isinstance(choice, str) and choice in MODEL_CLASSES:
        return getattr(import_module(f"itecausal.outcomes.{choice}"), MODEL_CLASSES[choice])()
    if hasattr(choice, "fit") and hasattr(choice, "predict") and not isinstance(choice, type):
        return import_module("itecausal.outcomes.learner").UserRegressor(choice)
    raise SettingError(
        f"outcome_model={choice!r} is neither a model's name nor an instance of a scikit-learn "
        f"regressor. {suggestion(choice, MODEL_CLASSES)}"
    )
