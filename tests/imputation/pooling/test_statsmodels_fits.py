"""The figures are from R 4 with mice 3.15, on the same tables: estimate, se and df."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel

import itecausal as ic
from itecausal.errors import DataError, ItecausalWarning, TermError
from itecausal.imputation import pool_test


def table(k):
    i = np.arange(1, 121)
    x, s = np.sin(i) + (i % 4 == 0) * np.cos(i * k), (i - 1) // 10
    y = 1 + x / 2 + np.sin(i * i) + (i % 5 == 0) * np.sin(i + k * k) + np.cos(s * s)
    data = pd.DataFrame({"x": x, "z": np.cos(2 * i), "s": s, "a": s % 2, "y": y, "y10": 10 * y})
    grade = np.digitize(y, [0.5, 1.2, 2])
    return data.assign(b=(y > 1) * 1, t=np.exp(y), e=(i % 7 < 2) * 1, grade=grade)


FRAMES = [table(k) for k in range(1, 6)]


def agree(pooled, recorded, rtol=1e-6):
    assert_allclose(pooled[["estimate", "se", "df"]][: len(recorded)], recorded, rtol=rtol)


def test_cluster_robust_fits_have_the_clusters_less_one():
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": FRAMES[0].s}}
    # sandwich::vcovCL and pool.scalar with 11 degrees of freedom
    recorded = [
        [1.02430601, 0.320627832, 9.3703772],
        [0.300625654, 0.470261272, 9.31086734],
        [0.561560533, 0.175120357, 1.52922861],
    ]
    agree(ic.pool(smf.ols("y ~ a + x", f).fit(**robust) for f in FRAMES), recorded)
    logits = [smf.logit("b ~ a + x", f).fit(disp=0, **robust) for f in FRAMES]
    assert ic.pool(logits).df.max() < 11
    assert pool_test(logits, ["a", "x"])["df2"] < 11


def test_cox_models_count_events():
    models = [smf.phreg("t ~ x + z", f, status=f.e) for f in FRAMES]
    fits = [model.fit() for model in models]
    # coxph(ties = "breslow")
    recorded = [[-0.662830012, 0.265857171, 26.2522045], [0.151495485, 0.269274488, 24.940902]]
    agree(ic.pool(fits), recorded)
    # statsmodels has no robust covariance if anyone is censored before the first event.
    models = [smf.phreg("t ~ x + z", f, status=f.e | (f.t == f.t.min())) for f in FRAMES]
    assert ic.pool(model.fit(groups=FRAMES[0].s) for model in models).df.max() < 11


def test_gee_counts_clusters_unless_told_otherwise():
    fits = [smf.gee("y ~ a + x", "s", f).fit() for f in FRAMES]
    # geeglm, by pool.scalar with 11 degrees of freedom, and by pool, which counts rows
    points = [[1.024306009, 0.30448866], [0.300625654, 0.446738223], [0.561560533, 0.173272706]]
    agree(ic.pool(fits), np.c_[points, [9.36394788, 9.29777332, 1.42109494]])
    agree(ic.pool(fits, df_complete=117), np.c_[points, [114.1251591, 112.921473, 4.85108379]])


def test_ordinal_models_give_thresholds():
    models = [OrderedModel(f.grade, f[["x", "z"]], distr="logit") for f in FRAMES]
    recorded = [  # MASS::polr
        [0.7319771601, 0.369515583, 7.53453015],
        [-0.0916437901, 0.239001642, 101.56333034],
        [-0.9876686297, 0.225714458, 68.88132636],
        [-0.0322066627, 0.193930321, 103.07857928],
        [1.0320185556, 0.221626764, 86.38496985],
    ]
    agree(ic.pool(model.fit(method="newton", disp=0) for model in models), recorded, 1e-4)


def test_mixed_models_give_variances_in_the_outcomes_units():
    fits = [smf.mixedlm("y10 ~ x + z", f, groups="s").fit() for f in FRAMES]
    pooled = ic.pool(fits)
    recorded = [  # lmer, and pool.scalar with its df.residual
        [11.742681, 2.36759656, 113.022033],
        [4.88069738, 2.12580645, 4.67146203],
        [-0.938621395, 1.02568223, 102.69509],
    ]
    # lme4's standard errors take the variances as known, and statsmodels' do not.
    agree(pooled, recorded, 2e-3)
    assert pooled.estimate["s Var"] == pytest.approx(61.3456264, rel=1e-3)
    assert pooled.loc["s Var"].iloc[1:].isna().all()
    with pytest.raises(TermError, match="only fixed effects"):
        pool_test(fits, "s Var")


def test_a_mixed_models_term_between_few_groups_is_warned_of():
    fits = [smf.mixedlm("y ~ a + x", f, groups="s").fit() for f in FRAMES[:2]]
    with pytest.warns(ItecausalWarning, match="'a' varies only between the 12 .*df_complete=10"):
        ic.pool(fits)
    assert ic.pool(fits, df_complete=10).df["a"] < 10


def test_bayesian_mixed_models_pool_their_fixed_effects():
    build = sm.BinomialBayesMixedGLM.from_formula
    models = [build("b ~ x + z", {"s": "0 + C(s)"}, f) for f in FRAMES[:2]]
    fits = [model.fit_vb(mean=np.zeros(16), sd=np.ones(16)) for model in models]
    with pytest.warns(ItecausalWarning, match="far too small"):
        pooled = ic.pool(fits)
    assert list(pooled.index) == ["Intercept", "x", "z", "s Var"]
    # glmer has 116 residual degrees of freedom.
    x = ic.pool_scalar([f.fe_mean[1] for f in fits], [f.fe_sd[1] ** 2 for f in fits], 116)
    assert_allclose(pooled.loc["x"], x)
    variances = [np.exp(fit.vcp_mean[0]) ** 2 for fit in fits]
    assert pooled.estimate["s Var"] == pytest.approx(np.mean(variances))


def test_a_multinomial_term_spans_its_equations():
    fits = [smf.mnlogit("grade ~ x + C(a)", f).fit(disp=0) for f in FRAMES[:2]]
    assert pool_test(fits, "x")["df1"] == pool_test(fits, "a")["df1"] == 3


@pytest.mark.parametrize(
    ("formula", "words"),
    [("y ~ bs(x, df=4)", "knots of .* differ"), ("y ~ x + I(2 * x)", "arbitrary")],
)
@pytest.mark.filterwarnings("ignore:The design matrix")
def test_coefficients_without_one_meaning_are_warned_of(formula, words):
    fits = [smf.ols(formula, f).fit() for f in FRAMES]
    with pytest.warns(ItecausalWarning, match=words):
        ic.pool(fits)


def test_fits_that_stopped_early_are_warned_of():
    options = {"disp": 0, "maxiter": 1, "warn_convergence": False}
    fits = [smf.logit("b ~ x", f).fit(**options) for f in FRAMES[:2]]
    with pytest.warns(ItecausalWarning, match="Fit 0, 1 did not converge"):
        ic.pool(fits)


def test_a_fit_without_a_covariance_is_refused():
    fits = [smf.glm("y ~ x", f).fit_regularized(alpha=0.1) for f in FRAMES[:2]]
    with pytest.raises(DataError, match="pool_scalar"):
        ic.pool(fits)
