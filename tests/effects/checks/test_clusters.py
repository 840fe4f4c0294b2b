import numpy as np
import pytest

import itecausal as ic
from case_studies.clusters.trials import COVARIATES, simulate
from itecausal.effects.checks.heterogeneity import absolute_tests
from tests.effects.checks.held_out import held_out, least_squares

ROLES = {"outcome": "y", "treatment": "arm", "covariates": COVARIATES}


def test_clusters_make_false_heterogeneity_only_if_they_are_ignored():
    rng, claimed = np.random.default_rng(0), []
    for _ in range(60):
        data, _ = simulate("numeric", 30, 0.2, rng)
        fits = (least_squares(data, ROLES | {"cluster": name}) for name in ("cluster", None))
        claimed.append([absolute_tests(*fit)[0].p_value["overall"] < 0.05 for fit in fits])
    respected, ignored = np.mean(claimed, axis=0)
    assert respected <= 0.08
    assert ignored > 3 * 0.05


@pytest.mark.parametrize("kind", ["numeric", "binary"])
def test_a_real_modifier_is_found_with_whole_clusters_held_out(kind):
    data, _ = simulate("numeric", 40, 0.1, np.random.default_rng(0))
    y = data.y + (2 * data.arm - 1) * data.age
    model = ic.SPC(0.5).fit(
        data.assign(y=y > 0 if kind == "binary" else y), **ROLES, cluster="cluster"
    )
    check = model.check()
    assert (data.assign(fold=held_out(model).fold).groupby("cluster").fold.nunique() == 1).all()
    assert check.policy.gain_shown[0]
    assert check.modifiers.covariate[0] == "age"
    assert check.p_heterogeneity < 0.001
    assert check.targeting.lower[0] > 0
    assert "The arms overlap" in check.reading[-1]
