"""The gain from following the recommendations, over giving everyone the best single arm.

The gain over the best arm is the least of the gains over each arm. Taking that least estimate,
on all patients, can only bias it downwards. The lower limit is the least of the lower limits, so
a gain is claimed only when the rule beats every arm.
"""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from itecausal.effects.checks.held_out import cross_fit
from itecausal.effects.fit import Fit
from itecausal.effects.results.recommendation import make_rule
from itecausal.effects.results.tables import interval_ends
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
    followed = scores[np.arange(len(choice)), choice]

    gains = sign * (followed[:, None] - scores)
    estimates, ses = gains.mean(axis=0), gains.std(axis=0, ddof=1) / np.sqrt(len(gains))
    best = int(estimates.argmin())
    df = held_out.seen.sum() - len(arms)
    lower = (estimates + stdtrit(df, tail) * ses).min()
    # Any arm's upper limit would bound the gain, so taking the least needs Bonferroni's correction.
    # Where the rule is mostly noise, each fold's errors are shared with the others through their
    # training sets. That up to doubles the variance, mostly in the direction of a loss.
    upper = (estimates - stdtrit(df, tail / len(arms)) * np.sqrt(2) * ses).min()
    return pd.DataFrame(
        {
            "estimate": estimates[best] + 0.0,
            "se": ses[best],
            "lower": lower + 0.0,
            "upper": upper + 0.0,
            "gain_shown": lower > 0,
            "best_arm": arms.named([best]),
            "value_rule": followed.mean(),
            "value_best_arm": scores[:, best].mean(),
            "share_switched": (choice != best).mean(),
        }
    )
