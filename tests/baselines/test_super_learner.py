import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import ExtraTreeRegressor

import itecausal as ic
from benchmarks import _studies as studies
from itecausal.errors import SettingError
from itecausal.inference.stacking import convex_weights

STUDY = studies.confounded(600, np.random.default_rng(0), curved_outcome=True)


def fit(learners, data=STUDY, propensity="glm", **settings):
    tmle = ic.TMLE(learners, propensity=propensity, **settings)
    return tmle.fit(data, "y", "arm", studies.COVARIATES)


@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([1e-9, 1, 1e9]))
def test_weights_meet_the_conditions_of_the_best_convex_mixture(seed, learners, scale):
    rng = np.random.default_rng(seed)
    residuals = rng.normal(size=(learners, 3)) @ rng.normal(size=(3, 30)) + rng.normal(size=30)
    weights = convex_weights(scale * residuals.T)
    mixed = weights @ residuals
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert (residuals @ mixed >= mixed @ mixed - 1e-6).all()


def test_the_right_learner_gets_the_weight_and_is_left_unfitted():
    cubic = make_pipeline(PolynomialFeatures(3), LinearRegression())
    tmle = fit({"flat": DummyRegressor(), "line": Ridge(), "cubic": cubic})
    table = tmle.learners_.set_index("learner")
    assert table.weight["cubic"] > 0.9
    assert table.error["cubic"] == pytest.approx(1, abs=0.1)
    assert not hasattr(cubic[-1], "coef_")
    truth = 1 + STUDY.x1**2 - 0.75 + STUDY.x1
    assert np.corrcoef(tmle.cate(STUDY)["mean"], truth)[0, 1] > 0.9


def test_a_learner_that_memorises_is_cross_fitted_and_seeded():
    first, again = (fit(ExtraTreeRegressor()).ate().iloc[0] for _ in range(2))
    assert first.se > fit(Ridge()).ate().se[0] / 2
    assert abs(first.estimate - 1) < 3 * first.se
    assert first.equals(again)


def test_classifiers_serve_all_three_models():
    rng = np.random.default_rng(1)
    data = studies.lose_outcomes(studies.binary(2000, rng), rng)
    logistic = LogisticRegression()
    theirs = fit(logistic, data, logistic, missingness=logistic)
    ours = fit("glm", data).ate().iloc[0]
    assert theirs.learners_.model.tolist() == ["outcome", "propensity", "missingness"]
    assert theirs.ate().estimate[0] == pytest.approx(ours.estimate, abs=ours.se / 4)


def test_the_default_takes_more_covariates_than_patients():
    data, options = studies.trial("numeric", 60, np.random.default_rng(0), shift=1, count=80)
    row = ic.TMLE(folds=3).fit(data, **options).ate().iloc[0]
    assert row.lower < 1 < row.upper
    assert row.se == pytest.approx(np.sqrt(1.27 * 4 / 60), rel=0.3)


def test_a_learners_warnings_reach_the_user():
    with pytest.warns(ic.ItecausalWarning, match="'LogisticRegression' warned"):
        fit("glm", propensity=LogisticRegression(max_iter=1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"learners": Ridge}, "not an instance"),
        ({"learners": LogisticRegression()}, "needs regressors"),
        ({"learners": "glm", "propensity": Ridge()}, "no predict_proba"),
        ({"learners": KNeighborsRegressor(1000)}, "'KNeighborsRegressor' failed on the outcome"),
    ],
)
def test_unsuitable_learners_are_named(settings, message):
    with pytest.raises(SettingError, match=message):
        fit(**settings)
