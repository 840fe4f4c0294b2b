"""Which family a mean is fitted in, and what a fit may keep of its patients."""

from dataclasses import fields, is_dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import itecausal as ic
from itecausal.errors import ModelFileError
from itecausal.outcomes.protocol import NormalOutcome

OUTCOMES = {
    "number": (lambda latent: latent, "normal"),
    "binary": (lambda latent: latent > 0, "probit"),
    "count": (lambda latent: np.floor(np.exp(latent / 2)), "probit"),
    "zero-heavy": (lambda latent: np.maximum(latent, 0), "probit"),
}


def fit(model, outcome=lambda latent: latent, patients=150, arms=2):
    rng = np.random.default_rng(0)
    (x, z), arm = rng.normal(size=(2, patients)), np.arange(patients) % arms
    latent = np.sin(2 * x) * z + x + arm * (0.5 + 2 * (z > 0)) / 2 + rng.normal(size=patients)
    table = pd.DataFrame({"y": outcome(latent), "arm": arm, "x": x, "z": z})
    return ic.SPC(0.5, outcome_model=model).fit(table, "y", "arm", ["x", "z"]), table


@pytest.mark.parametrize("model", [None, "flexible", "auto"])
@pytest.mark.parametrize("kind", OUTCOMES)
def test_the_family_follows_the_outcome(model, kind):
    outcome, family = OUTCOMES[kind]
    fitted, table = fit(model, outcome, arms=3)
    assert family in fitted.outcome_model_.partition(";")[0]
    drawn = fitted.ite().sample_outcomes(20)
    assert (np.asarray(drawn) >= 0).all() == (table["y"] >= 0).all()


def test_the_default_is_shrinkage_and_says_why_it_is_not_normal():
    unset, named = (fit(model, OUTCOMES["zero-heavy"][0])[0] for model in (None, "shrinkage"))
    assert unset.outcome_model_ == named.outcome_model_
    assert "not a normal model, as" in unset.outcome_model_
    assert_allclose(unset.cate()["mean"], named.cate()["mean"])


@pytest.mark.parametrize("model", ["flexible", "auto"])
def test_positive_numbers_skewed_by_a_covariate_may_have_normal_residuals(model):
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    y = 4 + 10 * np.exp(x) + rng.normal(size=300)
    table = pd.DataFrame({"y": y, "arm": np.arange(300) % 2, "x": x})
    fitted = ic.SPC(0.5, outcome_model=model).fit(table, "y", "arm", ["x"])
    assert isinstance(fitted._fit.outcomes[0], NormalOutcome)
    assert fitted.cate()["mean"].abs().mean() < 0.3


def numbers(value):
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, tuple | list):
        return np.concatenate([np.empty(0), *map(numbers, value)])
    return np.ravel(value) if isinstance(value, np.ndarray | float) else np.empty(0)


@pytest.mark.parametrize("model", [None, "flexible", "linear"])
def test_a_fit_without_patients_holds_none_of_their_values(model):
    fitted, table = fit(model, patients=400)
    whole = fitted._fit.outcomes[0]
    shared, values = whole.without_patients(), table[["x", "z"]].to_numpy()
    design, rows = (values - values.mean(axis=0)) / values.std(axis=0), np.full(400, -1)
    assert_allclose(shared.moments(design, rows).mean, whole.moments(design, rows).mean)
    secrets = np.concatenate([design.ravel(), values.ravel(), table["y"]])
    assert not np.isin(secrets.round(10), numbers(shared).round(10)).any()


def test_a_users_regressor_cannot_be_cleared_of_patients():
    with pytest.raises(ModelFileError, match="flexible"):
        fit(Ridge())[0]._fit.outcomes[0].without_patients()
