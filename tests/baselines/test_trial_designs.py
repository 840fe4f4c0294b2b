"""TMLE with clusters, earlier visits and another model's imputations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import ttest_ind

import itecausal as ic
from benchmarks import _studies as studies
from case_studies.clusters.trials import COVARIATES, simulate
from itecausal.errors import DataError, OutcomeError, SettingError


def test_twelve_clusters_are_covered_only_if_they_are_named():
    rng, covered = np.random.default_rng(0), []
    for _ in range(100):
        data, _ = simulate("numeric", 12, 0.2, rng)
        row = ic.TMLE("glm").fit(data, "y", "arm", cluster="cluster").ate(level=0.8).iloc[0]
        independent = ttest_ind(data.y[data.arm == 0], data.y[data.arm == 1]).pvalue
        covered.append([row.lower < 0 < row.upper, independent > 0.2])
    named, ignored = np.mean(covered, axis=0)
    assert named == pytest.approx(0.8, abs=0.12)
    assert ignored < 0.6


@pytest.mark.parametrize("within", [False, True])
def test_many_clusters_give_the_standard_error_of_a_regression(within):
    data, _ = simulate("numeric", 150, 0.2, np.random.default_rng(0), within=within, mean_size=10)
    row = ic.TMLE().fit(data, "y", "arm", COVARIATES, cluster="cluster").ate().iloc[0]
    model = sm.OLS(data.y, sm.add_constant(data[["arm", *COVARIATES]]))
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": data.cluster})
    assert row.estimate == pytest.approx(fit.params["arm"], abs=row.se / 3)
    assert row.se == pytest.approx(fit.bse["arm"], rel=0.08)


def test_an_earlier_visit_removes_the_bias_of_dropout_that_depends_on_it():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"arm": np.arange(3000) % 2, "x": rng.normal(size=3000)})
    data["early"] = data.x + data.arm / 2 + rng.normal(size=3000)
    data["y"] = data.early + data.arm / 2 + rng.normal(size=3000) / 2
    data["y"] = data.y.mask((data.arm == 1) & (data.early - data.x + rng.normal(size=3000) < 0))
    roles = data, "y", "arm", ["x"]
    informed, blind = (ic.TMLE().fit(*roles, visits=v).ate().iloc[0] for v in (["early"], None))
    assert abs(informed.estimate - 1) < 3 * informed.se
    assert blind.estimate - 1 > 5 * blind.se
    model = ic.SPC(0.5).fit(*roles, visits=["early"], dropout="jump_to_reference")
    row = ic.compare(model, ic.TMLE().fit_like(model)).iloc[0]
    assert abs(row.difference) < row.tmle_se / 2
    assert "leave out the earlier visits" in " ".join(model.check().reading)


def test_models_fitted_to_one_imputation_serve_them_all():
    rng = np.random.default_rng(0)
    data = studies.lose_covariate(studies.confounded(3000, rng), rng)
    model = ic.SPC(0.5, outcome_model="linear", imputations=5)
    model.fit(data, "y", "arm", studies.COVARIATES)
    shared, refitted = (ic.TMLE(name).fit_like(model).ate().iloc[0] for name in ("auto", "glm"))
    assert shared.estimate == pytest.approx(refitted.estimate, abs=refitted.se / 3)
    assert shared.se == pytest.approx(refitted.se, rel=0.1)
    with pytest.raises(SettingError, match="takes a fitted SPC"):
        ic.TMLE().fit_like(data)


@pytest.mark.filterwarnings("ignore:In arm")
def test_limits_of_a_rare_or_common_event_are_possible():
    data = pd.DataFrame({"arm": np.arange(1000) % 2, "y": np.arange(1000) < 4})
    assert (ic.TMLE().fit(data, "y", "arm").arm_means().lower >= 0).all()
    assert (ic.TMLE().fit(data.assign(y=~data.y), "y", "arm").arm_means().upper <= 1).all()


def test_a_ratio_of_means_follows_the_delta_method():
    data, _ = studies.trial("numeric", 2000, np.random.default_rng(0), shift=1)
    groups = (data.y + 5).groupby(data.arm)
    row = ic.TMLE().fit(data.assign(y=data.y + 5), "y", "arm").ate(scale="ratio").iloc[0]
    assert row.estimate == pytest.approx(groups.mean()[1] / groups.mean()[0])
    assert row.se == pytest.approx(np.hypot(*groups.sem() / groups.mean()), rel=0.01)
    with pytest.raises(OutcomeError, match="needs positive means"):
        ic.TMLE().fit(data.assign(y=data.y - 5), "y", "arm").ate(scale="ratio")


@pytest.mark.filterwarnings("ignore:Overlap is poor")
def test_clusters_without_outcomes_do_not_count_and_never_empty_a_training_set():
    data, options = studies.trial("numeric", 200, np.random.default_rng(0))
    data["site"] = 10 * data.arm + np.arange(200) % 10
    two_left = data.assign(y=data.y.mask(data.site < 8))
    for seed in range(5):
        tmle = ic.TMLE(folds=2, rng=seed).fit(two_left, **options, cluster="site")
        assert np.isfinite(tmle.ate().se[0])
    with pytest.raises(DataError, match="only one cluster"):
        ic.TMLE().fit(data.assign(y=data.y.mask(data.site < 9)), **options, cluster="site")
