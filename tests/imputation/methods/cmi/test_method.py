import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, ndtr, ndtri

import itecausal as ic
from itecausal.errors import ColumnError, SettingError
from itecausal.imputation import CMI
from tests.imputation.methods.donor_studies import errors_and_coverage, mixed, with_holes


def naive_cmi(data, steps, rng):
    """Section 3.2 of the paper for w, a number, a binary and an ordinal column, step by step."""
    n, seen = len(data), data.notna().to_numpy()[:, 1:]
    number, flag, grade = data.number.to_numpy(), data.flag.to_numpy(), data.grade.cat.codes
    shares = np.bincount(grade[grade >= 0]).cumsum() / (grade >= 0).sum()
    cuts = stats.norm.ppf(np.r_[0, shares])
    low = np.where(seen, np.c_[number, np.where(flag == 1, 0, -np.inf), cuts[grade]], -np.inf)
    high = np.where(seen, np.c_[number, np.where(flag == 1, np.inf, 0), cuts[grade + 1]], np.inf)
    z, draws = np.clip(rng.normal(size=(n, 3)), low, high), []
    for _ in range(steps):
        outside, inside, variances = np.zeros((3, 2)), np.eye(3), np.ones(3)
        for j in range(3):
            design = np.c_[np.ones(n), data.w, z[:, :j]]
            beta, squares, *_ = np.linalg.lstsq(design, z[:, j])
            if j != 1:
                variances[j] = squares[0] / rng.chisquare(n - len(beta))
            root = np.linalg.cholesky(variances[j] * np.linalg.inv(design.T @ design))
            beta += root @ rng.normal(size=len(beta))
            outside[j], inside[j, :j] = beta[:2], -beta[2:]
        mean = np.c_[np.ones(n), data.w] @ np.linalg.solve(inside, outside).T
        precision = inside.T / variances @ inside
        for j in range(3):
            centre = z[:, j] - (z - mean) @ precision[j] / precision[j, j]
            sd = precision[j, j] ** -0.5
            uniform = rng.uniform(*ndtr((np.array([low[:, j], high[:, j]]) - centre) / sd))
            z[:, j] = np.clip(centre + sd * ndtri(uniform), low[:, j], high[:, j])
        draws.append(np.c_[z[:, 0], z[:, 1] > 0, np.digitize(z[:, 2], cuts[1:-1])])
    return np.array(draws[100:])


def test_the_posterior_predictive_is_that_of_a_naive_sampler():
    rng = np.random.default_rng(0)
    full = mixed(rng, 150)
    full = full.assign(number=np.log(full.skewed), flag=full.flag.astype(float))
    data = with_holes(full[["w", "number", "flag", "grade"]], rng, ["number", "flag", "grade"])
    theirs = naive_cmi(data, 2000, rng)
    stacked = ic.impute(data, 150, 2, CMI(empirical=False)).long()
    ours = np.c_[stacked.number, stacked.flag, stacked.grade.cat.codes].reshape(150, -1, 3)
    for j, holes in enumerate(data.isna().to_numpy().T[1:]):
        own, other = ours[:, holes, j], theirs[:, holes, j]
        gaps = (own.mean(axis=0) - other.mean(axis=0)) / other.std(axis=0)
        assert np.mean(gaps**2) * 150 < 2.2
        assert own.std(axis=0).mean() == pytest.approx(other.std(axis=0).mean(), rel=0.05)
        # The cells move together as far as the parameters are uncertain.
        assert own.mean(axis=1).std() == pytest.approx(other.mean(axis=1).std(), rel=0.2)


def measures(table):
    flag, grade = table.flag.to_numpy(float), table.grade.cat.codes
    columns = [table.skewed, table.dose, table.dose == 0, flag, grade == 3, table.site == "north"]
    columns = np.column_stack([*columns, table.site == "south"])
    return np.column_stack([columns, columns * table[["w"]].to_numpy(), flag * grade])


def test_small_bias_and_nominal_coverage_for_all_five_kinds():
    rng = np.random.default_rng(0)
    truth = measures(mixed(rng, 400_000)).mean(axis=0)
    data = with_holes(mixed(rng, 100 * 400), rng)
    errors, covered = errors_and_coverage(data, 100, measures, truth, 4, iterations=2, method="cmi")
    assert (np.abs(errors.mean(axis=0)) < 0.4).all()
    assert 0.925 < covered.mean() < 0.975
    assert (covered.mean(axis=0) > 0.87).all()


@pytest.mark.parametrize("shape", [np.exp, lambda z: 1.0 * (z > 0), np.floor])
def test_one_iteration_is_enough_where_most_values_are_missing(shape):
    rng = np.random.default_rng(0)
    w, a, noise = rng.normal(size=(3, 12_000))
    full = pd.DataFrame({"w": w, "y": shape((w + a + 0.7 * noise) / 3), "a": a})
    holes = rng.random(len(w)) < expit(2.5 - w / 2)
    data = full.assign(y=full.y.mask(holes), a=full.a.mask(rng.random(len(w)) < 0.1))
    imputations = ic.impute(data, 1, 1, "cmi")
    for filled in (imputations[0][holes], imputations.transform(data[holes])[0]):
        assert_allclose(filled.corr().y, full[holes].corr().y, atol=0.06)


def test_near_copies_that_are_missing_together_follow_their_predictor():
    rng = np.random.default_rng(0)
    w, noise, jitter = rng.normal(size=(3, 3000))
    full = pd.DataFrame({"w": w, "a": w + noise, "b": 2 * (w + noise) + jitter / 100, "c": jitter})
    data = with_holes(full, rng, ["a", "c"]).assign(b=lambda d: d.b.mask(d.a.isna()))
    filled = ic.impute(data, 1, 1, "cmi")[0][data.a.isna()]
    assert filled.a.corr(filled.b) > 0.995
    assert filled.a.corr(filled.w) == pytest.approx(full[data.a.isna()].corr().a.w, abs=0.06)


def test_a_category_between_the_others_keeps_its_place():
    rng = np.random.default_rng(0)
    level = rng.choice(4, 6000, p=[0.15, 0.3, 0.3, 0.25])
    full = pd.DataFrame(
        {"site": level, "x": np.array([0, 2, -2, 1])[level] + rng.normal(size=6000)}
    )
    data = full.mask(rng.random(full.shape) < [0.5, 0.1])
    filled = ic.impute(data, 1, 2, "cmi", categorical="site")[0][data.site.isna()]
    assert_allclose(filled.groupby("site").x.mean(), [0, 2, -2, 1], atol=0.25)


def test_the_empirical_transformation_follows_any_monotone_change():
    rng = np.random.default_rng(0)
    data = with_holes(mixed(rng, 300), rng)
    before = ic.impute(data, 1, 2, "cmi")[0]
    after = ic.impute(data.assign(skewed=data.skewed**9), 1, 2, "cmi")[0]
    pd.testing.assert_frame_equal(after, before.assign(skewed=before.skewed**9))
    assert before.skewed.isin(data.skewed).all()
    normal = ic.impute(data, 1, 2, CMI(empirical=False))[0]
    assert not normal.skewed[data.skewed.isna()].isin(data.skewed).any()


@pytest.mark.parametrize("settings", [{}, {"semicontinuous": "dose", "empirical": False}])
def test_zeros_and_amounts_have_models_of_their_own(settings):
    rng = np.random.default_rng(0)
    w, chance, noise = rng.normal(size=(3, 5000))
    full = pd.DataFrame({"w": w, "dose": np.where(w > chance, 10 - w + noise, 0)})
    data = with_holes(full, rng, ["dose"])

    def relations(table):
        table = table[data.dose.isna()]
        dosed = table[table.dose != 0]
        return [len(dosed) / len(table), table.w.corr(table.dose != 0), dosed.w.corr(dosed.dose)]

    two_parts = ic.impute(data, 1, 1, CMI(**settings))[0]
    assert_allclose(relations(two_parts), relations(full), atol=0.07)
    one_part = ic.impute(data, 1, 1, CMI(semicontinuous=[]))[0]
    assert relations(one_part)[2] > -0.1 > -0.5 > relations(full)[2]


def test_a_heap_of_tied_values_keeps_its_share_and_its_relation():
    rng = np.random.default_rng(0)
    w, noise = rng.normal(size=(2, 5000))
    full = pd.DataFrame({"w": w, "y": np.minimum(w + noise, 0.5)})
    data = with_holes(full, rng, ["y"])
    filled, true = (t[data.y.isna()] for t in (ic.impute(data, 1, 3, "cmi")[0], full))
    assert (filled.y == 0.5).mean() == pytest.approx((true.y == 0.5).mean(), abs=0.05)
    assert filled.y.corr(filled.w) == pytest.approx(true.y.corr(true.w), abs=0.06)


def test_perfect_prediction_and_a_far_exception_stay_finite():
    w = np.r_[np.linspace(-3, 3, 400), -300]
    flag = np.where(np.arange(401) % 4 == 1, np.nan, w > 0)
    separated = ic.impute(pd.DataFrame({"w": w, "flag": flag})[:400], 2, 30, "cmi")
    assert (separated[0].flag == (w[:400] > 0)).mean() > 0.98
    new = pd.DataFrame({"w": [-1e6, 1e6], "flag": np.nan})
    assert separated.transform(new)[0].flag.tolist() == [0, 1]
    flag[-1] = 1
    assert ic.impute(pd.DataFrame({"w": w, "flag": flag}), 1, 5, "cmi")[0].flag.isin([0, 1]).all()


def test_a_predictor_that_only_unknown_amounts_vary_in_is_dropped():
    rng = np.random.default_rng(0)
    smoker = rng.random(400) < 0.5
    full = pd.DataFrame({"w": rng.normal(size=400), "smoker": smoker})
    data = with_holes(full.assign(packs=smoker * rng.normal(10, size=400)), rng, ["packs"])
    imputations = ic.impute(data, 5, 2, CMI(empirical=False))
    assert imputations.long().packs.abs().max() < 16
    assert imputations.events.message.str.contains("'smoker=True' is constant.*'packs'").any()


def test_only_the_chosen_predictors_are_used_in_any_order():
    rng = np.random.default_rng(0)
    w, b, noise = rng.normal(size=(3, 4000))
    data = pd.DataFrame({"a": w + b + noise, "b": b, "w": w})
    data = data.mask(rng.random(data.shape) < [0.4, 0.05, 0])
    holes = data.a.isna() & data.b.notna()
    for chosen, expected in [(["b"], [0.58, 0]), ("w", [0, 0.58]), ([], [0, 0])]:
        imputations = ic.impute(data, 1, 5, CMI(predictors={"a": chosen, "b": []}))
        for filled in (imputations[0][holes], imputations.transform(data[holes])[0]):
            assert_allclose(filled.corr().a[["b", "w"]], expected, atol=0.09)


def test_settings_survive_a_table_without_the_outcome():
    method = CMI(semicontinuous=pd.Index(["dose"]), predictors={"dose": ("y", "w"), "y": "w"})
    assert method.without("other") is method
    assert method.without("y") == CMI(semicontinuous=["dose"], predictors={"dose": ["w"]})


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"empirical": "yes"}, SettingError, "True or False"),
        ({"predictors": ["w"]}, SettingError, "must be a dict"),
        ({"predictors": {"dose": "ww"}}, ColumnError, "predictor 'ww'"),
        ({"predictors": {"dos": "w"}}, ColumnError, "Did you mean 'dose'"),
        ({"predictors": {"dose": "dose"}}, SettingError, "circle"),
        ({"predictors": {"dose": "flag", "flag": "dose"}}, SettingError, "circle"),
        ({"semicontinuous": "site"}, SettingError, "'site' has the categories"),
        ({"semicontinuous": "doses"}, ColumnError, "semi-continuous column 'doses'"),
    ],
)
def test_bad_settings_are_named(settings, error, words):
    rng = np.random.default_rng(0)
    with pytest.raises(error, match=words):
        ic.impute(with_holes(mixed(rng, 40), rng), method=CMI(**settings))
