"""TMLE against known truths. Coverage bounds are three binomial errors on either side."""

import numpy as np
import pytest

import itecausal as ic
from benchmarks import _studies as studies
from benchmarks.tmle import bias_and_coverage

pytestmark = pytest.mark.filterwarnings("ignore:Overlap is poor")


def assert_covers(share, trials, level):
    assert share == pytest.approx(level, abs=3 * np.sqrt(level * (1 - level) / trials))


def errors_from(truth, tmle):
    row = tmle.ate().iloc[0]
    return abs(row.estimate - truth) / row.se


# With fewer trials, only a lower level can be bounded from above.
@pytest.mark.parametrize(
    ("name", "trials", "level"),
    [
        ("outcome model wrong", 200, 0.95),
        ("propensity model wrong", 200, 0.95),
        ("three arms", 100, 0.8),
        ("missing outcomes, outcome model wrong", 100, 0.8),
        ("censoring that depends on risk", 100, 0.8),
    ],
)
def test_one_right_model_is_enough(name, trials, level):
    bias, coverage = bias_and_coverage(name, trials, level)
    assert abs(bias) < 3.5 / np.sqrt(trials)
    assert_covers(coverage, trials, level)


def test_two_wrong_models_fail_where_the_super_learner_does_not():
    data = studies.confounded(5000, np.random.default_rng(0), curved_outcome=True, curved_arm=True)
    assert errors_from(1, ic.TMLE("glm").fit(data, "y", "arm", studies.COVARIATES)) > 8
    assert errors_from(1, ic.TMLE().fit(data, "y", "arm", studies.COVARIATES)) < 3
    curved = ic.TMLE("glm").fit(data, "y", "arm", studies.COVARIATES, terms=["x1^2"])
    assert errors_from(1, curved) < 3


def test_every_binary_scale_covers():
    rng, truths, covered = np.random.default_rng(0), studies.binary_effects(), []
    for _ in range(100):
        tmle = ic.TMLE("glm").fit(studies.binary(500, rng), "y", "arm", studies.COVARIATES)
        rows = {scale: tmle.ate(level=0.8, scale=scale).iloc[0] for scale in truths}
        covered.append([row.lower <= truths[scale] <= row.upper for scale, row in rows.items()])
    for share in np.mean(covered, axis=0):
        assert_covers(share, 100, 0.8)


def test_ignoring_who_is_lost_would_be_biased():
    rng = np.random.default_rng(0)
    data = studies.lose_outcomes(studies.confounded(20_000, rng, curved_outcome=True), rng)
    assert errors_from(1, ic.TMLE("glm").fit(data, "y", "arm", studies.COVARIATES)) < 3
    assert errors_from(1, ic.TMLE("glm").fit(data.dropna(), "y", "arm", studies.COVARIATES)) > 4


def test_missing_covariates_are_imputed_and_their_uncertainty_counts():
    rng = np.random.default_rng(0)
    full = studies.confounded(10_000, rng)
    data = studies.lose_covariate(full, rng)
    complete, imputed, filled = (
        ic.TMLE("glm").fit(table, "y", "arm", studies.COVARIATES)
        for table in (full, data, data.fillna(data.mean()))
    )
    assert errors_from(1, imputed) < 3
    assert errors_from(1, filled) > 6
    assert imputed.ate().se[0] > complete.ate().se[0]


def test_pooled_intervals_cover_with_a_missing_confounder():
    rng, errors = np.random.default_rng(0), []
    for seed in range(60):
        data = studies.lose_covariate(studies.confounded(400, rng), rng)
        tmle = ic.TMLE("glm", imputations=4, iterations=2, rng=seed)
        errors.append(errors_from(1, tmle.fit(data, "y", "arm", studies.COVARIATES)))
    # The standardised errors' root mean square is 1, with a standard error of 0.09.
    assert 0.73 < np.sqrt(np.mean(np.square(errors))) < 1.27


def test_the_super_learner_has_honest_errors():
    rng, errors = np.random.default_rng(0), []
    for seed in range(40):
        data = studies.confounded(600, rng, curved_outcome=True, curved_arm=True)
        errors.append(
            errors_from(1, ic.TMLE(folds=3, rng=seed).fit(data, "y", "arm", ["x1", "x2"]))
        )
    assert 0.66 < np.sqrt(np.mean(np.square(errors))) < 1.34
