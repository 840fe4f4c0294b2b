import numpy as np
from scipy.special import log_ndtr

from itecausal.outcomes.probit.joint.fit import JointProbit
from itecausal.outcomes.probit.joint.priors import GroupPrior
from itecausal.outcomes.surfaces.priors import MAIN_EFFECTS, SDS, hypotheses
from tests.outcomes.probit.fitting import latent_trial, training


def test_each_arm_matches_its_posterior_on_a_grid():
    x, arm, noise = latent_trial(400, 1, 0)
    y = np.where(arm, 0.15, 0.7) * x[:, 0] + noise > 0.4
    posterior = JointProbit(training("binary", x, arm, y)).posterior
    rows, log_prior = hypotheses(1, 1.0, MAIN_EFFECTS)
    # A slope's cell has the prior's mass, which the spike at zero needs.
    edges = np.linspace(-1.505, 1.505, 302)
    mass = np.diff(np.exp(log_ndtr(edges[:, None] / SDS)) @ (np.exp(log_prior) @ rows))
    cut, slope = np.meshgrid(np.linspace(-0.1, 1, 23), edges[1:] - 0.005)
    for position in (0, 1):
        own = arm == position
        ends = (slope[..., None] * x[own, 0] - cut[..., None]) * (2 * y[own] - 1)
        weight = np.exp(log_ndtr(ends).sum(axis=2) - cut**2 / 18) * mass[:, None]
        points = np.array([cut.ravel(), slope.ravel()])
        sd = np.sqrt(np.diag(np.cov(points, aweights=weight.ravel(), ddof=0)))
        mean = np.average(points, axis=1, weights=weight.ravel())
        assert (np.abs(posterior.mean[position] - mean) < 0.15 * sd).all()
        np.testing.assert_allclose(np.linalg.norm(posterior.root[position], axis=1), sd, rtol=0.06)


def test_arms_that_are_alike_get_the_pooled_ordered_probit():
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    x, arm, noise = latent_trial(1500, 2, 1)
    y = np.digitize(x @ [0.8, -0.5] + 0.3 * arm + noise, [-1, 0, 1.2])
    groups = [(np.arange(2), GroupPrior(1.0, 0.25))]
    posterior = JointProbit(training("ordinal", x, arm, y), None, groups).posterior
    pooled = OrderedModel(y, np.column_stack([x, arm]), distr="probit").fit(method="newton", disp=0)
    # Its parameters are the slopes, the arm's shift, the first threshold and the log steps.
    expected, se = pooled.params[[4, 5, 0, 1]], pooled.bse[[4, 5, 0, 1]]
    assert (np.abs(posterior.mean[:, 1:] - expected) < 0.5 * se).all()
    ratio = np.linalg.norm(posterior.root[:, 1:], axis=2) / se
    assert ((ratio > 0.98) & (ratio < 1.25)).all()
