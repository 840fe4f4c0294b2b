"""The outcome models by name. Each loads on first use, as some import much."""

from importlib import import_module
from typing import Any

from itecausal.data.validation import suggestion
from itecausal.errors import SettingError
from itecausal.outcomes.protocol import OutcomeModel

DEFAULT_MODEL = "shrinkage"
# Each name's module in this package, and its class there.
MODEL_CLASSES = {
    "shrinkage": "family.AnyFamily",
    "flexible": "family.AnyFamily",
    "auto": "auto.Auto",
    "linear": "normal.linear.Linear",
    "transformed": "transformed.Transformed",
    "binary": "binary.Binary",
    "ordinal": "ordinal.Ordinal",
    "survival": "survival.Survival",
}
# The means that serve both families: the normal, and the cumulative probit.
MEANS = {
    "shrinkage": ("normal.shrinkage.Shrinkage", "probit.family.ShrunkenProbit"),
    "flexible": ("normal.flexible.Flexible", "probit.flexible.FlexibleProbit"),
}


def resolve_model(choice: Any) -> OutcomeModel:
    """Return the model for a name or a scikit-learn regressor, or the default for None."""
    choice = DEFAULT_MODEL if choice is None else choice
    if isinstance(choice, str) and choice in MODEL_CLASSES:
        model = _load(MODEL_CLASSES[choice])
        return model(choice) if choice in MEANS else model()
    if hasattr(choice, "fit") and hasattr(choice, "predict") and not isinstance(choice, type):
        return _load("normal.learner.UserRegressor")(choice)
    raise SettingError(
        f"outcome_model={choice!r} is neither a model's name nor an instance of a scikit-learn "
        f"regressor. {suggestion(choice, MODEL_CLASSES)}"
    )


def family_model(mean: str, *, normal: bool) -> OutcomeModel:
    """Return one of the `MEANS` in the normal or the probit family."""
    return _load(MEANS[mean][not normal])()


def _load(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"itecausal.outcomes.{module}"), name)
