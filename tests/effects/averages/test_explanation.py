from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from itecausal.effects.averages.background import covariate_distribution
from tests.effects.averages import known

close = np.testing.assert_allclose


@pytest.mark.parametrize(
    ("kind", "name", "arms", "incomplete"),
    [
        ("numeric", "linear", 3, False),
        ("numeric", "linear", 2, True),
        ("binary", "binary", 2, True),
        ("binary", "shrinkage", 2, False),
        ("survival", "survival", 2, True),
    ],
)
def test_the_parts_add_up_to_the_conditional_effect(kind, name, arms, incomplete):
    table, model = known.example(kind, name, arms, incomplete)
    for data in (None, table[:3].assign(z=np.nan)):
        found = model.explain(data)
        assert list(found) == ["arm", "versus", "average", *known.COVARIATES]
        close(found.iloc[:, 2:].sum(axis=1), model.cate(data)["mean"], atol=1e-12)
        close(found["average"][: arms - 1], model.ate()["estimate"])
    pd.testing.assert_frame_equal(model.explain(table[1:2]), model.explain(table[:9]).loc[["p1"]])


def test_a_linear_effects_parts_are_slopes_times_deviations():
    table, model = known.example("numeric", "linear")
    design = table[["x", "z"]].assign(site=(table["site"] == "b") * 1.0)
    design -= design.mean()
    slopes = np.linalg.lstsq(design, model.cate()["mean"], rcond=None)[0]
    close(model.explain()[known.COVARIATES], design * slopes, atol=0.01 * np.abs(slopes).max())


def test_a_nonlinear_effects_parts_are_near_exact_shapley_values():
    table, model = known.example("binary", "binary")
    patients, exact = table[:4], pd.DataFrame(0.0, table.index[:4], known.COVARIATES)
    for label, patient in patients.iterrows():
        means = {}
        for order in permutations(known.COVARIATES):
            for count, name in enumerate(order):
                before, after = frozenset(order[:count]), frozenset(order[: count + 1])
                for given in {before, after} - set(means):
                    mixed = table.assign(**patient[list(given)])
                    means[given] = model.cate(mixed)["mean"].mean()
                exact.loc[label, name] += (means[after] - means[before]) / 6
    close(model.explain(patients)[known.COVARIATES], exact, atol=0.1 * model.cate()["mean"].std())


def test_the_background_holds_no_patients_value():
    table, model = known.example("numeric", "linear")
    drawn = covariate_distribution(model._fit).patients(200, np.random.default_rng(0))
    assert not np.isin(drawn[:, :2], table[["x", "z"]]).any()
    close(drawn[:, :2].mean(axis=0), table[["x", "z"]].mean())


def test_awkward_covariates_keep_the_table_whole():
    table = known.trial(np.random.default_rng(0), 60, "numeric").rename(columns={"x": "average"})
    found = known.fit(table, "linear", ["average"]).explain()
    assert list(found) == ["arm", "versus", "average", "average (covariate)"]
    model = known.fit(table, "linear", [])
    close(model.explain()["average"], model.ate()["estimate"][0])
    assert model.explain(table[:0]).empty
