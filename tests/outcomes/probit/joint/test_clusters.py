import numpy as np
import pytest
from scipy.special import ndtr

from itecausal.outcomes.binary import Binary
from itecausal.outcomes.probit.family import ShrunkenProbit
from itecausal.outcomes.probit.joint.fit import JointProbit
from tests.outcomes.probit.fitting import effects, fit_data, latent_trial, margins, training

# Maps from the latent outcome, with open, wide and narrow intervals among them.
KINDS = {
    "binary": lambda z: z > 0.3,
    "ordinal": lambda z: np.digitize(z, [-1, 0, 1]),
    "numeric": np.exp,
}


def clustered(kind, clusters, size, share, seed, within=False, columns=3):
    """All covariates but the first are the cluster's; only the first predicts."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), rng.integers(size // 2, 3 * size // 2, clusters))
    x = rng.normal(size=(clusters, columns))[cluster]
    x[:, 0] = rng.normal(size=len(x))
    arm = np.arange(len(x)) % 2 if within else cluster % 2
    noise = np.sqrt(share) * rng.normal(size=clusters)[cluster]
    noise += np.sqrt(1 - share) * rng.normal(size=len(x))
    y = KINDS[kind](0.5 * x[:, 0] + 0.3 * arm + noise)
    return training(kind, x, arm, y, cluster=3 * cluster)


@pytest.mark.parametrize("kind", KINDS)
def test_the_clusters_variance_is_found_and_slopes_stay_marginal(kind):
    posterior = JointProbit(clustered(kind, 200, 20, 0.25, 0)).posterior
    assert posterior.cluster_variance == pytest.approx(0.25, abs=0.07)
    assert posterior.mean[:, -3].mean() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_the_patients_parts_add_up_to_the_gradient_and_the_information(kind):
    model = JointProbit(clustered(kind, 10, 40, 0.1, 1))
    likelihood, parameters = model.likelihoods[0], model.posterior.mean[0] + 0.1
    parameters[likelihood.steps] = np.exp(parameters[likelihood.steps])
    whole = [likelihood.evaluate(parameters[None])[1][0, 0], *likelihood.information(parameters)[0]]
    np.testing.assert_allclose(likelihood.by_patient(parameters).sum(axis=0), whole, atol=1e-8)


def test_a_patient_censored_before_any_event_adds_nothing():
    x, arm, noise = latent_trial(60, 1, 0)
    y, censored = np.r_[1e-9, np.exp(noise[1:])], np.arange(60) == 0
    model = JointProbit(training("survival", x, arm, y, censored, horizon=y.max()))
    likelihood = model.likelihoods[arm[0]]
    parameters = np.ones(model.posterior.mean.shape[1])
    np.full((likelihood.size, 1 + len(parameters)), 7.0)  # Leaves used memory behind.
    assert not likelihood.by_patient(parameters)[0].any()


@pytest.mark.parametrize(("model", "within"), [(ShrunkenProbit(), False), (Binary(), True)])
def test_the_average_effects_errors_match_its_posterior(model, within):
    errors = []
    for seed in range(60):
        data = clustered("binary", 30, 16, 0.2, seed, within, columns=2)
        drawn = effects(fit_data(model, data, 24), data.design).mean(axis=0)
        truth = np.mean(ndtr(0.5 * data.design[:, 0]) - ndtr(0.5 * data.design[:, 0] - 0.3))
        errors.append((drawn.mean() - truth) / drawn.std(ddof=1))
    assert 0.75 < np.sqrt(np.mean(np.square(errors))) < 1.3


def test_chance_differences_between_clusters_are_not_taken_for_modifiers():
    spreads = []
    for seed in range(5):
        data = clustered("numeric", 24, 60, 0.2, seed, columns=4)
        ignored = training("numeric", data.design, data.arm, data.y)
        fits = [margins(fit_data(ShrunkenProbit(), d, 24), data.design) for d in (data, ignored)]
        spreads.append([np.std((b.location - a.location).mean(axis=1)) for a, b in fits])
    allowed, ignored = np.mean(spreads, axis=0)
    assert allowed < 0.25 * ignored
