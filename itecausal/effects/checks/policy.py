"""The gain from following the recommendations, over giving everyone the best single arm.

The gain over the best arm is the least of the gains over each arm. Taking that least estimate,
on all patients, can only bias it downwards. The lower limit is the least of the lower limits, so
a gain is claimed only when the rule beats every arm.

The net benefit is the same gain after charging the margin for each patient who is given an arm
other than the control, both under the rule and under the single arms.
"""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from itecausal.effects.checks.held_out import CrossFit, cross_fit
from itecausal.effects.fit import Fit
from itecausal.effects.rule import make_rule
from itecausal.effects.tables import interval_ends
from itecausal.inference.scales import possible_effects, possible_means
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.protocol import OutcomeModel


def policy_value(
    fit: Fit,
    model: OutcomeModel,
    *,
    higher_is_better: bool,
    margin: float,
    level: float,
    n_jobs: int | None,
) -> pd.DataFrame:
    """Return one row; the gain is positive when personalising is better, in either direction."""
    tail, _ = interval_ends(level)
    arms, sign = fit.study.arms, 1 if higher_is_better else -1
    rule = make_rule(arms, sign, margin, None)
    held_out = cross_fit(fit, model, n_jobs)
    expected = sign * (held_out.predicted.T - held_out.predicted[:, arms.control])
    choice = rule.choose(np.array([expected, np.ones_like(expected)]))
    scores = held_out.scores(held_out.predicted)
    charges = margin * (np.arange(len(arms)) != arms.control)
    outcome = fit.study.outcome
    most = possible_effects(outcome)[1]
    best, gain = _gain(held_out, sign * scores, choice, tail, most)
    net_best, net = _gain(held_out, sign * scores - charges, choice, tail, most + margin)
    values = scores[np.arange(len(choice)), choice].mean(), scores[:, best].mean()
    value_rule, value_best_arm = np.clip(values, *possible_means(outcome))
    return pd.DataFrame(
        {
            **dict(zip(("estimate", "se", "lower", "upper"), gain, strict=True)),
            "gain_shown": gain[2] > 0,
            "best_arm": arms.named([best]),
            "value_rule": value_rule,
            "value_best_arm": value_best_arm,
            "share_switched": (choice != best).mean(),
            **dict(zip(("net_benefit", "net_se", "net_lower", "net_upper"), net, strict=True)),
            "net_benefit_shown": net[2] > 0,
            "net_best_arm": arms.named([net_best]),
            "share_spared": (choice == arms.control).mean(),
            "margin": float(margin),
        }
    )


def _gain(
    held_out: CrossFit, values: Floats, choice: Ints, tail: float, most: float
) -> tuple[int, Floats]:
    """Return the arm with the highest `values`, and the gain over it with its SE and limits."""
    arms = values.shape[1]
    gains = values[np.arange(len(choice)), choice, None] - values
    estimates, variance = gains.mean(axis=0), held_out.variance(gains)
    ses, df = variance.se, np.minimum(variance.df, held_out.seen.sum() - arms)
    best = int(estimates.argmin())
    lower = (estimates + stdtrit(df, tail) * ses).min()
    # Any arm's upper limit would bound the gain, so taking the least needs Bonferroni's correction.
    # Where the rule is mostly noise, each fold's errors are shared with the others through their
    # training sets. That up to doubles the variance, mostly in the direction of a loss.
    upper = (estimates - stdtrit(df, tail / arms) * np.sqrt(2) * ses).min()
    estimate, lower, upper = np.clip([estimates[best], lower, upper], -most, most) + 0.0
    return best, np.array([estimate, ses[best], lower, upper])
