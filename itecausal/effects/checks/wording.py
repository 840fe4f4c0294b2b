"""What the model checks found, in plain words."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from itecausal.data.arms import NO_ARM
from itecausal.data.study import Study
from itecausal.data.validation import listing
from itecausal.effects.checks.heterogeneity import RISK
from itecausal.effects.checks.units import NaturalUnits
from itecausal.inference.propensity import overlap_notes

_ALPHA = 0.05
_IMBALANCE_ALPHA = 0.001


def read_gain(
    study: Study, policy: pd.DataFrame, higher_is_better: bool, units: NaturalUnits | None = None
) -> str:
    """Say whether personalising was shown to pay; with a margin, after charging it."""
    row, sign = policy.to_dict("records")[0], 1 if higher_is_better else -1
    units, margin = units or NaturalUnits(study.outcome), row["margin"]
    everyone = f"giving everyone arm {row['net_best_arm']!r}"
    change = units.change(*(sign * row[f"net_{end}"] for end in ("benefit", "lower", "upper")))
    amount = "a" if row["net_benefit_shown"] else "no"
    verdict = f"The data show {amount} gain from personalising treatment."
    if row["net_se"] == row["net_benefit"] == 0:
        return f"{verdict} In cross-validation, the recommendations came down to {everyone}."
    compared = (
        f"{verdict} In cross-validation, compared with {everyone}, the best single arm, following "
        "the model's recommendations"
    )
    if margin:
        return (
            f"{compared} had a net benefit equal to {change}. That counts treatment as worth its "
            f"burden only if it gives {units.change(sign * margin)}; the model spared "
            f"{row['share_spared']:.0%} of patients."
        )
    switched = row["share_switched"]
    share = f"{switched:.0%}" if switched > 0.005 else "under 1%"
    return f"{compared} gave {change}. It chose another arm for {share} of patients."


def read_heterogeneity(
    absolute: pd.DataFrame, relative: pd.DataFrame, modifiers: pd.DataFrame, binary: bool
) -> str:
    """Say whether the absolute and the relative effect depend on the covariates, and on which."""
    if not (modifiers["df"] > 0).any():
        return (
            "No covariate varies, so there is nothing that the effect could be seen to vary with."
        )
    p_absolute, p_relative = absolute["p_value"].iloc[0], relative["p_value"].iloc[0]
    effect = "effect" if np.isnan(p_relative) else "absolute effect"
    risk = "baseline risk" if binary else "the outcome expected under control"
    if p_absolute < _ALPHA:
        detail = _varies_with(
            absolute, modifiers["covariate"][modifiers["p_adjusted"] < _ALPHA], risk
        )
        first = f"The {effect} depends on the covariates ({_p(p_absolute)}). {detail}"
        last = "That matters for the choice of arm only where it changes which is best."
    else:
        first = (
            f"There is no clear evidence that the {effect} depends on these covariates "
            f"({_p(p_absolute)})."
        )
        last = (
            "Differences between patients' predicted effects may be noise, though most trials "
            "are too small to rule out modest ones."
        )
    if np.isnan(p_relative):
        return f"{first} {last}"
    ratio = f"relative effect, the {relative['scale'].iloc[0]},"
    if p_relative < _ALPHA:
        found = modifiers["covariate"][modifiers["p_relative_adjusted"] < _ALPHA]
        second = f"The {ratio} does vary ({_p(p_relative)}). {_varies_with(relative, found, risk)}"
    else:
        second = f"There is no clear evidence that the {ratio} varies ({_p(p_relative)})."
    return f"{first} {last} {second}"


def read_targeting(
    targeting: pd.DataFrame, curve: pd.DataFrame, sign: int, units: NaturalUnits
) -> list[str]:
    """Say whether the model picks out those who benefit most, and how much they do."""
    ranked = [row for row in targeting.to_dict("records") if row["se"] > 0]
    if not ranked:
        return []
    best = min(ranked, key=lambda row: row["p_value"])
    # Two-sided and adjusted, so that the words agree with the interval.
    p_value = min(2 * len(ranked) * best["p_value"], 1)
    if p_value >= _ALPHA:
        return [
            "By the area under the targeting curve, the model's ranking of who benefits most was "
            f"not clearly better than chance ({_p(p_value)})."
        ]
    groups = curve[curve["arm"] == best["arm"]].to_dict("records")
    least, most = (
        units.change(*(sign * group[end] for end in ("observed", "lower", "upper")))
        for group in (groups[0], groups[-1])
    )
    patients = sum(group["patients"] for group in groups)
    return [
        f"The model picks out the patients who benefit most ({_p(p_value)}). Compared with arm "
        f"{best['versus']!r}, arm {best['arm']!r} gave {most} in the "
        f"{groups[-1]['patients'] / patients:.0%} predicted to benefit most, and {least} in the "
        f"{groups[0]['patients'] / patients:.0%} predicted to benefit least."
    ]


def read_calibration(calibration: pd.DataFrame) -> str:
    """Name each arm's faults, and the model to try."""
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
    remedies = dict.fromkeys(remedy for remedy in calibration["remedy"] if remedy)
    return (
        f"Cross-validation found fault with the outcome model. {' '.join(faults)} Individual "
        f"results rest on that model. Try {', or '.join(remedies)}."
    )


def read_overlap(overlap: pd.DataFrame) -> str:
    """Say whether every kind of patient is found in every arm."""
    return " ".join(overlap_notes(overlap)) or (
        "The arms overlap: patients of nearly every kind had a fair chance of each arm."
    )


def read_missingness(study: Study) -> list[str]:
    """Warn if the arms lack covariates unequally, as being missing is then no baseline fact."""
    assigned = study.arm != NO_ARM
    arm, lacking = study.arm[assigned], study.incomplete[assigned]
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


def read_visits(study: Study) -> list[str]:
    """Say that the checks do without the earlier visits, if those could have mattered."""
    if study.visits is None or study.observed[study.arm != NO_ARM].all():
        return []
    return [
        "These checks leave out the earlier visits: they take outcomes to be missing at random "
        "given the arm and the covariates alone."
    ]


def _varies_with(tests: pd.DataFrame, covariates: pd.Series, risk: str) -> str:
    found = [listing(covariates)] if len(covariates) else []
    if RISK in tests.index and tests["p_value"][RISK] * (len(tests) - 1) < _ALPHA:
        found.append(risk)
    detail = f"it varies with {' and with '.join(found)}" if found else "no single one stands out"
    return f"Allowing for the number tested, {detail}."


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"
