"""A small model of every kind that can be saved, and new patients to predict with it."""

import pkgutil
import warnings
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import stats

import itecausal as ic
from itecausal import imputation
from itecausal.data.stored import STORED_CLASSES
from itecausal.effects.shareable import StudyOutline
from itecausal.storage.value_types import FORMS
from tests.effects.trials import NUMBERS

FOLDER = Path(__file__).parent
COVARIATES = ["x", "z", "smoker", "site", "grade"]
GRADES = ["mild", "moderate", "severe"]

NEW_PATIENTS = pd.DataFrame(
    [
        (0.3, -1.0, True, "north", "mild"),
        (-1.2, 0.4, False, "west", "severe"),
        (None, 0.8, True, "south", "moderate"),
        (0.9, 0.1, None, None, None),
    ],
    columns=COVARIATES,
)


def trial(rows=90):
    rng = np.random.default_rng(1)
    x, z, noise = rng.normal(size=(3, rows)).round(2)
    arm = np.arange(rows) % 2
    y = 0.5 * x + arm * (1 + z) + noise
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "smoker": rng.random(rows) < 0.4,
            "site": rng.choice(["north", "south", "west"], rows),
            "grade": pd.Categorical(rng.choice(GRADES, rows), GRADES, ordered=True),
            "arm": np.array(["placebo", "drug"])[arm],
            "dose": np.arange(rows) % 3,
            "y": y,
            "skewed": np.exp(y).round(1),
            "curved": 3 * np.sin(2 * x) * z + arm * 4 * (z > 0) + noise * np.exp(x / 2) / 3,
            "bent": np.exp(np.tanh(x - z) * 2) * (1 + arm) + noise / 5,
            "cured": y > 0.5,
            "score": pd.cut(y, [-99, 0, 1, 99], labels=["poor", "fair", "good"]),
            "days": np.minimum(np.exp(y), 6),
            "died": np.exp(y) < 6,
            "clinic": [f"clinic {row // 6}" for row in range(rows)],
            "early": (y + np.sin(7 * noise)).round(2),
            "late": np.where(np.arange(rows) % 5 == 1, np.nan, y),
            "stepped": 3 * arm * (z > 0) + x * z + noise / 2,
        },
        index=pd.Index([f"{row:03}" for row in range(rows)], name="patient"),
    )


def _methods():
    joint = imputation.NormalInverseWishart({"x": 0, "z": 0}, np.eye(2), 4)
    single = imputation.RegressionPrior(["z"], [0, 0], np.eye(2), 3, 1)
    categories = {
        "smoker": imputation.Logistic(),
        "site": imputation.Multinomial(),
        "grade": imputation.Ordinal(),
    }
    return {
        "pmm": (imputation.PMM(donors=3), ["x", "site"], None),
        "residual_matching": (imputation.ResidualMatching(), ["x"], None),
        "midastouch": (imputation.MIDAStouch(), ["x"], None),
        "normal": ({"x": imputation.Normal(single), "z": imputation.Normal(joint)}, ["x"], None),
        "categories": (categories, list(categories), None),
        "mpmm": ({("x", "z"): imputation.MPMM()}, ["x", "z"], None),
        "cmi": (imputation.CMI(), ["x", "grade"], None),
        "polynomial": ({"x": imputation.PolynomialCombination("y")}, ["x"], ["x^2"]),
        "smcfcs": (imputation.SMCFCS("y", ["x*z"]), ["x"], ["x*z"]),
    }


# The outcome model, then the arguments of `fit`.
_OUTCOME_MODELS = {
    "linear": ("linear", {"treatment": "dose", "terms": ["spline(x)", "z*site"]}),
    "shrinkage": ("shrinkage", {}),
    "transformed": ("transformed", {"outcome": "skewed"}),
    "binary": ("binary", {"outcome": "cured"}),
    "ordinal": ("ordinal", {"outcome": "score"}),
    "survival": ("survival", {"outcome": "days", "event": "died", "horizon": 5}),
    "flexible": ("flexible", {"outcome": "curved"}),
    "flexible_index": ("flexible", {"outcome": "bent"}),
    "auto": ("auto", {}),
    "auto_skewed": ("auto", {"outcome": "skewed"}),
    "default_binary": (None, {"outcome": "cured", "cluster": "clinic"}),
    "default_survival": (None, {"outcome": "days", "event": "died", "horizon": 5}),
    "clusters": (None, {"outcome": "stepped", "cluster": "clinic"}),
    "visits": (None, {"outcome": "late", "visits": ["early"], "dropout": "jump_to_reference"}),
    "shareable": (None, {"outcome": "stepped"}),
    "shareable_survival": (None, {"outcome": "days", "event": "died", "horizon": 5}),
}
KINDS = [*_OUTCOME_MODELS, *(f"imputed_{name}" for name in _methods())]


def fitted(kind):
    data, roles = (
        trial(200 if kind.startswith("flexible") else 90),
        {"outcome": "y", "treatment": "arm"},
    )
    if kind in _OUTCOME_MODELS:
        name, more = _OUTCOME_MODELS[kind]
        rho = {"linear": 0.5 + 0.5 * np.eye(3), "shrinkage": stats.beta(4, 2)}.get(kind, 0.6)
        model = ic.SPC(rho, outcome_model=name, higher_is_better=kind != "binary", imputations=4)
        if kind == "default_survival":
            data["x"] = data["x"].mask(np.arange(len(data)) % 7 == 0)
    else:
        method, incomplete, terms = _methods()[kind.removeprefix("imputed_")]
        model = ic.SPC(0.6, covariate_method=method, imputations=3, iterations=2)
        more = {"terms": terms}
        for place, column in enumerate(incomplete):
            data[column] = data[column].mask(np.arange(len(data)) % 7 == place)
    # Two covariates keep the files of the models that store draws small.
    covariates = COVARIATES if kind == "linear" or kind not in _OUTCOME_MODELS else ["x", "z"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ic.ItecausalWarning)
        model.fit(data, covariates=covariates, **{**roles, **more})
    if not kind.startswith("shareable"):
        return model
    with TemporaryDirectory() as folder:
        model.save(path := Path(folder, "model.itc"), patients=False)
        return ic.load(path)


def results(model):
    """The effects of the first study patients and of the new ones, and who lacks a covariate."""
    study = model._fitted().study
    lacking = NEW_PATIENTS[[column.label for column in study.columns]].isna().any(axis=1)
    tables = [model.predict(NEW_PATIENTS).summary()]
    if not isinstance(study, StudyOutline):
        tables.insert(0, model.ite().take(slice(4)).summary())
        lacking = [*study.incomplete[:4], *lacking]
    incomplete = np.repeat(lacking, len(model.arms_) - 1)
    return pd.concat(tables, ignore_index=True)[NUMBERS].assign(incomplete=incomplete)


def layout():
    """Every name that a model file can hold."""
    for package in ("data", "imputation", "outcomes", "dropout", "effects"):
        path = import_module(f"itecausal.{package}").__path__
        for module in pkgutil.walk_packages(path, f"itecausal.{package}."):
            import_module(module.name)
    classes = {
        tag: sorted(field.name for field in fields(cls) if field.init)
        for tag, cls in sorted(STORED_CLASSES.items())
    }
    return {"classes": classes, "settings": sorted(ic.SPC(0).get_params()), "forms": sorted(FORMS)}
