import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import itecausal as ic
from itecausal.errors import DataError, SettingError
from itecausal.imputation import MIDAStouch
from itecausal.imputation.methods import midastouch
from itecausal.imputation.pooling.pool import mean_inflation
from itecausal.numerics.rubin import plf_factor
from tests.imputation.methods.donor_studies import errors_and_coverage, mixed, with_holes


def naive_closeness(x, y, counts, recipient, kappa):
    """Equations 11 and 12, with a regression of its own for each donor."""
    design = np.column_stack([np.ones(len(x)), x])

    def fit(weights):
        return np.linalg.lstsq(design * weights[:, None] ** 0.5, y * weights**0.5)[0]

    if kappa is None:
        total = counts @ (y - np.average(y, weights=counts)) ** 2
        explained = 1 - counts @ (y - design @ fit(counts)) ** 2 / total
        kappa = (50 * explained / (1.0001 - explained)) ** (3 / 8)
    slopes = [fit(counts * (np.arange(len(x)) != i))[1:] for i in range(len(x))]
    return np.abs(np.vecdot(x - recipient, slopes)) ** -kappa


def one_recipient(donors, copies):
    rng = np.random.default_rng(donors)
    x = rng.normal(size=(donors, 2))
    y, recipient = x @ [0.5, -0.3] + rng.normal(size=donors), np.array([2.5, -2.0])
    table = pd.DataFrame(np.vstack([x, np.tile(recipient, (copies, 1))]))
    return x, y, recipient, table.assign(y=pd.Series(y))


@pytest.fixture
def bootstraps(monkeypatch):
    """The bootstrap counts of every visit."""
    counts, fit = [], midastouch.leave_one_out
    monkeypatch.setattr(midastouch, "leave_one_out", lambda *a: counts.append(a[2]) or fit(*a))
    return counts


@pytest.mark.parametrize(("donors", "kappa"), [(15, None), (15, 1.5), (15, 0), (600, 0.7)])
def test_donors_are_drawn_with_the_papers_probabilities(donors, kappa, bootstraps):
    x, y, recipient, table = one_recipient(donors, 20_000)
    drawn = ic.impute(table, 1, 1, MIDAStouch(kappa=kappa))[0]["y"][donors:]
    seen = drawn.value_counts().reindex(y, fill_value=0).to_numpy()
    weights = bootstraps[0] * naive_closeness(x, y, bootstraps[0], recipient, kappa)
    assert not seen[weights == 0].any()
    expected = len(drawn) * weights / weights.sum()
    cells = np.where(expected > 5, np.arange(donors), expected.argmax())
    seen, expected = np.bincount(cells, seen), np.bincount(cells, expected)
    assert (expected > 0).sum() > 2
    assert stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue > 1e-3


def test_the_plf_correction_follows_equation_17_and_reaches_the_pooled_mean(bootstraps):
    x, y, recipient, table = one_recipient(30, 40)
    corrected = ic.impute(table, 6, 1, MIDAStouch(plf=True))
    effective = []
    for counts in bootstraps:
        closeness = naive_closeness(x, y, counts, recipient, None)
        effective.append(1 / np.sum((closeness / (counts @ closeness)) ** 2))
    factor = corrected.variance_inflation("y")
    assert factor == pytest.approx(plf_factor(np.mean(effective), 40, 6), rel=1e-3)
    assert factor > 1.1

    plain = ic.impute(table, 6, 1, "midastouch")
    assert plain.variance_inflation("y") == corrected.variance_inflation(0) == 1
    ratio = corrected.pool("y ~ 1").iloc[0] / plain.pool("y ~ 1").iloc[0]
    assert_allclose(ratio[["estimate", "se", "df"]], [1, factor**0.5, 1])
    pd.testing.assert_frame_equal(corrected.pool("y ~ `0`"), plain.pool("y ~ `0`"))


def test_without_predictors_every_donor_is_effective():
    table = pd.DataFrame({"y": [*range(12), *[np.nan] * 9]})
    imputations = ic.impute(table, 4, 1, MIDAStouch(plf=True))
    assert imputations.variance_inflation("y") == pytest.approx(plf_factor(12, 9, 4))


def test_too_few_effective_donors_are_refused():
    reports = [{(None, "y"): {"effective_donors": 40.0, "recipients": 50}}] * 5
    with pytest.raises(DataError, match=r"'y' has 0\.80 effective donors"):
        mean_inflation(reports, "y")


def test_small_bias_and_nominal_coverage_under_mar():
    rng = np.random.default_rng(0)
    w, noise = rng.normal(size=(2, 400 * 150))
    data = with_holes(pd.DataFrame({"w": w, "y": w + noise}), rng, ["y"])

    def measures(table):
        return np.column_stack([table.y, table.y * table.w, table.y > 1])

    truth = [0, 1, stats.norm.sf(0.5**0.5)]
    errors, covered = errors_and_coverage(
        data, 400, measures, truth, 5, iterations=1, method="midastouch"
    )
    assert (np.abs(errors.mean(axis=0)) < 0.25).all()
    assert (np.abs(covered.mean(axis=0) - 0.95) < 0.036).all()


def test_every_kind_of_column_keeps_its_relation():
    rng = np.random.default_rng(0)
    full = mixed(rng, 3000)
    data = with_holes(full, rng)
    filled = ic.impute(data, 1, 3, "midastouch")[0]
    for column in ("flag", "grade", "site"):
        holes = data[column].isna()
        ours, true = (t[holes].groupby(column, observed=True).w.mean() for t in (filled, full))
        assert_allclose(ours, true, atol=0.25)


def test_donors_come_from_the_whole_tie_and_from_no_other():
    group = np.tile([0, 1], 1040)
    y = np.where(np.arange(len(group)) < 80, 100 * group + np.arange(len(group)), np.nan)
    table = pd.DataFrame({"group": group, "y": y})
    imputations = ic.impute(table, 15, 1, "midastouch")
    drawn = pd.concat(t[80:] for t in imputations)
    for level in (0, 1):
        assert set(drawn.y[drawn.group == level]) == set(y[:80][group[:80] == level])
    # One imputation uses its whole bootstrap sample, which holds about 63% of the donors.
    assert 40 < imputations[0].y[80:].nunique() < 62


@pytest.mark.parametrize("kappa", [None, 1e4])
def test_far_recipients_of_a_perfect_fit_get_the_nearest_sampled_donor(kappa, bootstraps):
    x = np.r_[np.arange(20.0), -30, 50]
    table = pd.DataFrame({"x": x}).assign(y=pd.Series(2 * x[:20]))
    imputations = ic.impute(table, 3, 1, MIDAStouch(kappa=kappa, plf=True))
    for filled, counts in zip(imputations, bootstraps, strict=True):
        nearest = 2.0 * np.flatnonzero(counts)[[0, -1]]
        assert_allclose(filled.y[20:], nearest, atol=0 if kappa else 6)


@given(st.integers(2, 30), st.integers(0, 3), st.integers(0, 999))
def test_downdates_equal_refits(rows, slopes, seed):
    rng = np.random.default_rng(seed)
    rows += 2 * slopes
    matrix = np.column_stack([np.ones(rows), rng.normal(size=(rows, slopes))])
    scores, counts = rng.normal(size=rows), rng.integers(1, 4, rows) * 1.0
    coefficients, explained = midastouch.leave_one_out(matrix, scores, counts)
    root = np.sqrt(counts[1:])
    refit = np.linalg.lstsq(matrix[1:] * root[:, None], scores[1:] * root)[0]
    assert_allclose(coefficients[0], refit, rtol=1e-2, atol=1e-3)
    assert 0 <= explained <= 1


@pytest.mark.parametrize(
    "settings", [{"kappa": -1}, {"kappa": "3"}, {"kappa": np.inf}, {"kappa": np.nan}, {"plf": "no"}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(SettingError, match=next(iter(settings))):
        MIDAStouch(**settings)
