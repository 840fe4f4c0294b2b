import numpy as np
import pytest
import statsmodels.api as sm

from itecausal.numerics.logistic import fit_logistic, level_probabilities


def sample(levels, rows=400):
    rng = np.random.default_rng(levels)
    design = np.column_stack([np.ones(rows), rng.normal(size=(rows, 3))])
    scores = design @ rng.normal(size=(4, levels)) / 2 + rng.gumbel(size=(rows, levels))
    return design, scores.argmax(axis=1)


@pytest.mark.parametrize(("levels", "rows"), [(2, 400), (4, 400), (2, 2500)])
def test_whole_weights_give_statsmodels_fit_to_repeated_rows(levels, rows):
    design, codes = sample(levels, rows)
    repeats = np.arange(len(codes)) % 3 + 1
    expected = sm.MNLogit(codes.repeat(repeats), design.repeat(repeats, axis=0)).fit(disp=0).params
    assert fit_logistic(design, codes, weights=repeats * 1.0) == pytest.approx(expected, abs=1e-6)


def test_the_prior_does_not_depend_on_which_level_is_first():
    design, codes = sample(3, rows=40)
    first = level_probabilities(design @ fit_logistic(design, codes, precision=2.0))
    second = level_probabilities(design @ fit_logistic(design, 2 - codes, precision=2.0))
    assert first == pytest.approx(second[:, ::-1], abs=1e-6)


def test_under_separation_the_score_balances_the_prior():
    design, _ = sample(2)
    codes, centre = (design[:, 1] > 0).astype(int), np.array([[0.0], [1.0], [-1.0], [0.5]])
    fitted = fit_logistic(design, codes, precision=0.5, centre=centre)
    score = (codes - level_probabilities(design @ fitted)[:, 1]) @ design
    assert score == pytest.approx(np.r_[0, 0.5 * (fitted - centre)[1:, 0]], abs=1e-6)


def test_a_level_that_never_occurs_has_no_chance():
    design, codes = sample(2)
    fitted = fit_logistic(design, codes, levels=3, precision=1.0)
    assert level_probabilities(design @ fitted)[:, 2].max() < 1e-6
