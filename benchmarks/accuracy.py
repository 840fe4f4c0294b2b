"""How well outcome models recover known effects, beside BART, a causal forest and a GP.

PEHE is the root mean squared error of the conditional average effects. The score is the 95%
interval score of the individual effects at rho 0, which is their true partial correlation.
"""

import time
import warnings
from importlib.util import find_spec

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

import itecausal as ic
from benchmarks import _accuracy_sets as sets
from benchmarks.common import Row

MEASURES = ("PEHE", "interval score", "coverage", "s")
# The Gaussian process is cubic in the patients.
GP_ROWS = 1000


# Each method returns the conditional effects, and limits for the individual ones or None.
def spc(study, outcome_model):
    table = study.covariates.assign(arm=study.arm, y=study.y)
    model = ic.SPC(0, outcome_model=outcome_model).fit(table, "y", "arm", list(study.covariates))
    return model.cate()["mean"].to_numpy(), model.ite().summary()[["lower", "upper"]].to_numpy().T


def _limits(study, lower, upper):
    """Turn limits for each arm's outcome, (arms, patients), into limits for the effect."""
    treated = study.arm == 1
    return (
        np.where(treated, study.y - upper[0], lower[1] - study.y),
        np.where(treated, study.y - lower[0], upper[1] - study.y),
    )


def bart(study):
    from stochtree import BARTModel

    x, rng, means, ends = study.matrix, np.random.default_rng(0), [], []
    for arm in 0, 1:
        model, own = BARTModel(), study.arm == arm
        settings = {"random_seed": arm, "num_threads": 1}
        model.sample(x[own], study.y[own], X_test=x, num_mcmc=200, general_params=settings)
        noise = np.sqrt(model.global_var_samples) * rng.normal(size=model.y_hat_test.shape)
        means.append(model.y_hat_test.mean(axis=1))
        ends.append(np.quantile(model.y_hat_test + noise, [0.025, 0.975], axis=1))
    return means[1] - means[0], _limits(study, *np.swapaxes(ends, 0, 1))


def gaussian_process(study):
    x, moments = scale(study.matrix), []
    for arm in 0, 1:
        kernel = ConstantKernel() * RBF(np.sqrt(x.shape[1])) + WhiteKernel(0.1)
        model = GaussianProcessRegressor(kernel, normalize_y=True)
        model.fit(x[study.arm == arm], study.y[study.arm == arm])
        moments.append(model.predict(x, return_std=True))
    mean, sd = np.swapaxes(moments, 0, 1)
    return mean[1] - mean[0], _limits(study, mean - 1.96 * sd, mean + 1.96 * sd)


def causal_forest(study):
    from econml.dml import CausalForestDML

    model = CausalForestDML(discrete_treatment=True, random_state=0, n_jobs=1)
    return model.fit(study.y, study.arm, X=study.matrix).effect(study.matrix), None


def measure(method, study):
    start = time.perf_counter()
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        conditional, limits = method(study)
    elapsed = time.perf_counter() - start
    pehe = np.sqrt(np.mean((conditional - np.diff(study.means)[:, 0]) ** 2))
    if limits is None:
        return pehe, np.nan, np.nan, elapsed
    effect, (lower, upper) = np.diff(study.outcomes)[:, 0], limits
    missed = np.maximum(lower - effect, 0) + np.maximum(effect - upper, 0)
    return pehe, np.mean(upper - lower + 40 * missed), np.mean(missed == 0), elapsed


def _collections(options):
    if options.quick:
        return {"subgroups": [sets.simulated("subgroups", 0, 100)]}
    found = {}
    if options.data:
        found = {"IHDP": list(sets.ihdp(options.data)), "ACIC": list(sets.acic(options.data))}
        if not all(found.values()):
            raise SystemExit(f"{options.data} lacks ihdp/*.csv or acic2016/zymu_*.csv")
    return found | {
        name: [sets.simulated(name, seed) for seed in range(5)] for name in sets.SIMULATIONS
    }


def run(options):
    rows = []
    for name, studies in _collections(options).items():

        def average(method, studies=studies):
            return np.mean([measure(method, study) for study in studies], axis=0)

        ours = average(lambda study: spc(study, "auto"))
        default = average(lambda study: spc(study, None))
        rows += [Row(f"{name}, default", *pair) for pair in zip(MEASURES, default, strict=True)]
        peers = {
            "least squares per arm": lambda study: spc(study, "linear"),
            "stochtree BART per arm": find_spec("stochtree") and bart,
            "EconML causal forest": find_spec("econml") and causal_forest,
            "Gaussian process per arm": len(studies[0].arm) <= GP_ROWS and gaussian_process,
        }
        for peer, method in peers.items():
            theirs = average(method) if method else [None] * len(MEASURES)
            for unit, own, other in zip(MEASURES, ours, theirs, strict=True):
                if other is None or not np.isnan(other):
                    rows.append(Row(f"{name}, auto", unit, own, peer, other))
    return rows
