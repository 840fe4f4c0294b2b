"""The formulas for outcomes with many values, against the brute force of `test_simulated`."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from case_studies.outcome_models.trials import simulate
from itecausal.effects.coupling.choose import couple
from itecausal.effects.coupling.probit.difference import Difference
from itecausal.effects.coupling.quadrature import lattice_points
from itecausal.effects.results import variance_and_bounds
from tests.effects.coupling.test_simulated import MATRIX, assert_agrees, brute_force, shared

LARGE = 1200


def fit(shape, n, unit=1):
    trial = simulate(shape, n, np.random.default_rng(0), arms=3)
    data = trial.data.assign(y=unit * trial.data["y"])
    return data, trial.fit(data, outcome_model=None)


fitted = cache(fit)


def by_formula(posterior, rho, contrast):
    """Count the patients whom the formulas serve."""
    effects = [couple(batch).effect(rho, *contrast) for batch in posterior._patients.batches()]
    parts = [part for effect in effects for part in effect.parts]
    return sum(len(rows) for rows, own in parts if isinstance(own, Difference))


@pytest.mark.parametrize(
    ("shape", "n", "rho", "margin"),
    [
        ("bounded", LARGE, shared(0.9), 0),
        ("skewed", LARGE, MATRIX, 0.25),
        ("bounded", 150, shared(-0.3), 5),
        ("ordinal", 150, shared(0.9), 1),
        ("zero-heavy", 150, shared(0.6), 0),
    ],
)
def test_summaries_agree_with_brute_force(shape, n, rho, margin):
    data, model = fitted(shape, n)
    typical = int((data["x0"] ** 2 + data["x1"] ** 2).argmin())
    lowest = int(data["y"].argmin())
    for row, seen in [(typical, True), (typical, False), (lowest, True)]:
        posterior = model.ite().take(row) if seen else model.predict(data.loc[[row]])
        outcomes = brute_force(model, row, seen, rho)
        for arm, versus in [(1, 0), (0, 2), (2, 1)]:
            found = posterior.summary(margin=margin, rho=rho, contrast=(arm, versus)).iloc[0]
            assert_agrees(found, outcomes[arm] - outcomes[versus], margin)


def test_formulas_serve_where_they_are_precise():
    def served(shape, rho, contrast):
        model = fitted(shape, LARGE if shape == "bounded" else 150)[1]
        controls = model.ite().take(slice(0, 150, 3))
        return by_formula(controls, model._rho(rho), contrast)

    assert served("bounded", 0.9, (1, 0)) == served("ordinal", 0.9, (1, 0)) == 50
    assert 25 < served("bounded", 0.9, (2, 1)) < 50
    assert served("ordinal", 0.9, (2, 1)) == 0
    assert served("bounded", 0.99, (1, 0)) == served("bounded", stats.beta(4, 1), (1, 0)) == 0


@settings(max_examples=15)
@given(st.floats(-0.45, 0.92), st.floats(1e-4, 0.9999), st.integers(0, 100))
def test_limits_are_possible_ordered_and_a_patients_own(rho, level, first):
    data, model = fitted("count", LARGE)
    posterior = model.ite(rho=rho).take(slice(first, first + 6))
    table = posterior.summary(level, contrast=(2, 0))
    assert (table[["lower", "upper"]] % 1 == 0).all(axis=None)
    assert (table["lower"] <= table["upper"]).all()
    controls = data["arm"][table.index] == 0
    assert (table["lower"] + data["y"])[table.index[controls]].isin(data["y"]).all()

    mirrored = posterior.summary(level, contrast=(0, 2))
    np.testing.assert_array_equal(mirrored[["upper", "lower"]], -table[["lower", "upper"]])
    np.testing.assert_array_equal(mirrored["p_harm"], table["p_benefit"])
    pd.testing.assert_frame_equal(posterior.take(4).summary(level, contrast=(2, 0)), table[4:5])


@pytest.mark.parametrize("unit", [2.0**-70, 2.0**70])
def test_the_outcomes_unit_does_not_matter(unit):
    usual, scaled = (
        model.ite().take(slice(30)).summary()
        for _, model in (fitted("skewed", LARGE), fit("skewed", LARGE, unit))
    )
    amounts = ["mean", "sd", "lower", "upper"]
    np.testing.assert_allclose(scaled[amounts] / unit, usual[amounts], rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(scaled["p_benefit"], usual["p_benefit"], atol=1e-6)


def test_results_do_not_depend_on_what_was_asked_before():
    (_, fresh), (_, used) = fit("bounded", 150), fit("bounded", 150)
    used.sensitivity(), used.ite(rho=MATRIX).take([3, 4]).summary()
    pd.testing.assert_frame_equal(used.recommend(), fresh.recommend(), rtol=1e-9)
    pd.testing.assert_frame_equal(used.ite(rho=0.8).summary(), fresh.ite(rho=0.8).summary())


def test_groups_that_share_the_draws_give_the_same_averages(monkeypatch):
    model = fitted("bounded", LARGE)[1]
    grouped = model.sensitivity([0, 0.9])
    monkeypatch.setattr(variance_and_bounds, "_MANY_PATIENTS", 2 * LARGE)
    whole = model.sensitivity([0, 0.9])
    spreads = [each.table["sd_idiosyncratic"] for each in (grouped, whole)]
    assert not spreads[0].equals(spreads[1])
    np.testing.assert_allclose(*spreads, rtol=0.005)
    np.testing.assert_allclose(grouped.bounds, whole.bounds, atol=0.005)


@given(st.integers(1, 34), st.integers(2, 60), st.sampled_from([1, 4, 32]))
def test_every_block_of_the_lattice_spans_every_dimension(dimensions, blocks, size):
    points = lattice_points(dimensions, blocks, size)
    even = np.broadcast_to((np.arange(blocks * size) + 0.5) / (blocks * size), points.shape)
    np.testing.assert_array_equal(np.sort(points), even)
    strata = np.sort((size * points).astype(int).reshape(dimensions, blocks, size))
    assert (strata == np.arange(size)).all()
