"""What the model checks found, in plain words."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from itecausal.data.arms import NO_ARM
from itecausal.data.study import Study
from itecausal.data.validation import listing
from itecausal.inference.propensity import overlap_notes

_ALPHA = 0.05
_IMBALANCE_ALPHA = 0.001


def read_gain(study: Study, policy: pd.DataFrame, higher_is_better: bool) -> str:
    """Say whether personalising was shown to pay."""
    row = policy.to_dict("records")[0]
    everyone = f"giving everyone arm {row['best_arm']!r}"
    low, estimate, high = _rounded(row["lower"], row["estimate"], row["upper"])
    figures = (
        f"{estimate} (95% interval {low} to {high}) in {study.outcome.scale}, where "
        f"{'a rise' if higher_is_better else 'a fall'} counts as gain"
    )
    if row["gain_shown"]:
        return (
            "The data show a gain from personalising treatment. In cross-validation, following "
            f"the model's recommendations did better than {everyone}, the best single arm, by "
            f"{figures}. It chose another arm for {row['share_switched']:.0%} of patients."
        )
    verdict = "The data show no gain from personalising treatment."
    if row["share_switched"] == 0:
        return f"{verdict} In cross-validation, the recommendations came down to {everyone}."
    return (
        f"{verdict} In cross-validation, the gain from following the model's recommendations "
        f"over {everyone}, the arm that did best, was {figures}."
    )


def read_heterogeneity(p_value: float, modifiers: pd.DataFrame) -> str:
    """Say whether the effect depends on the covariates, and on which."""
    if not (modifiers["df"] > 0).any():
        return (
            "No covariate varies, so there is nothing that the effect could be seen to vary with."
        )
    shown = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
    if p_value >= _ALPHA:
        return (
            f"There is no clear evidence that the effect depends on these covariates ({shown}). "
            "Differences between patients' predicted effects may be noise, though most trials "
            "are too small to rule out modest ones."
        )
    found = modifiers["covariate"][modifiers["p_adjusted"] < _ALPHA]
    detail = f"it varies with {listing(found)}" if len(found) else "no single one stands out"
    return (
        f"The effect depends on the covariates ({shown}). Allowing for the number tested, "
        f"{detail}. That matters for the choice of arm only where it changes which is best."
    )


def read_calibration(calibration: pd.DataFrame) -> str:
    """Name each arm's faults."""
    faults = [
        f"In arm {row['arm']!r}, {row['concern']}."
        for row in calibration.to_dict("records")
        if row["concern"]
    ]
    if not faults:
        low, high = (f"{share:.0%}" for share in calibration["coverage_95"].agg(["min", "max"]))
        return (
            "Cross-validation found no clear fault in the outcome model. Its 95% prediction "
            f"intervals held {low if low == high else f'{low} to {high}'} of each arm's outcomes."
        )
    return (
        f"Cross-validation found fault with the outcome model. {' '.join(faults)} Individual "
        "results rest on that model, so see whether they hold under another."
    )


def read_overlap(overlap: pd.DataFrame) -> str:
    """Say whether every kind of patient is found in every arm."""
    return " ".join(overlap_notes(overlap)) or (
        "The arms overlap: patients of nearly every kind had a fair chance of each arm."
    )


def read_missingness(study: Study) -> list[str]:
    """Warn if the arms lack covariates unequally, as being missing is then no baseline fact."""
    treated = study.arm != NO_ARM
    arm, lacking = study.arm[treated], study.incomplete[treated]
    share, sizes = lacking.mean(), np.bincount(arm)
    if not 0 < share < 1:
        return []
    shares = np.bincount(arm, lacking) / sizes
    statistic = sizes @ (shares - share) ** 2 / (share * (1 - share))
    if chdtrc(len(sizes) - 1, statistic) >= _IMBALANCE_ALPHA:
        return []
    return [
        f"Covariates are missing for {shares.min():.0%} of one arm and {shares.max():.0%} of "
        "another. If treatment or outcome decided whose are missing, the gain and the tests above "
        "can mislead."
    ]


def _rounded(*values: float) -> list[str]:
    """Print numbers to the same decimals, which give the largest three digits."""
    largest = max(map(abs, values)) or 1.0
    decimals = max(0, 2 - int(np.floor(np.log10(largest))))
    return [f"{value:z,.{decimals}f}" for value in values]
