"""summary.json: the results that are not about single patients."""

from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.validation import plain
from itecausal.reporting import settings
from itecausal.reporting.answer.compose import paragraphs
from itecausal.reporting.answer.individuals import independent_of_rho
from itecausal.reporting.code import Source
from itecausal.reporting.findings.results import LEVEL, Findings
from itecausal.reporting.text import records


def summary(findings: Findings) -> dict[str, Any]:
    """Return the answer, the results and the settings, ready for strict JSON."""
    model, tmle, units = findings.model, findings.tmle, findings.wording.units
    used = {
        **settings.parameters(model),
        "higher_is_better": model.higher_is_better,
        "direction_given": model.direction_given_,
        **settings.fit_arguments(model),
        "margin": findings.rule.margin,
        "min_probability": findings.rule.min_probability,
        "unit": units.unit,
        "event_name": units.event,
        "level": LEVEL,
        "tmle": None if tmle is None else settings.parameters(tmle),
        **findings.extra_settings,
    }
    return _json_ready(
        {
            "answer": [str(paragraph) for paragraph in paragraphs(findings)],
            "results": _results(findings),
            "settings": used,
            "seed": model.rng,
            "versions": settings.versions(),
            "warnings": findings.notes.all,
        }
    )


def _results(findings: Findings) -> dict[str, Any]:
    model, check, averages = findings.model, findings.check, findings.averages
    policy, new = findings.personalising.policy, findings.new_advised
    checks = check and {
        "reading": check.reading[1:],
        "heterogeneity": check.heterogeneity.reset_index(),
        "modifiers": check.modifiers,
        "calibration": check.calibration,
        "overlap": check.overlap,
        "relative_heterogeneity": check.relative_heterogeneity.reset_index(),
        "targeting": check.targeting,
        "benefit_calibration": check.benefit_calibration,
    }
    counts: Any = [] if new is None else np.bincount(new, minlength=len(model.arms_))
    ratios = "hazard_ratios" if findings.wording.kind == "survival" else "risk_ratios"
    return {
        "effect_scale": model.effect_scale_,
        "outcome_model": model.outcome_model_,
        "counts": findings.counts,
        "arm_means": averages.arm_means,
        "average_effects": averages.effects,
        "comparison": averages.comparison,
        "policy_value": None if policy is None else records(policy)[0],
        "sensitivity": findings.sweep,
        "bounds": findings.sensitivity.bounds,
        "independent_of_rho": independent_of_rho(findings),
        "checks": checks,
        "new_patients": [
            {"arm": arm, "recommended": count}
            for arm, count in zip(model.arms_, counts, strict=False)
        ],
        "skipped": findings.skipped,
        **{"risk_ratios": None, "hazard_ratios": None, ratios: averages.ratios},
        "numbers_needed_to_treat": averages.needed if findings.wording.judges else None,
        "risk_groups": findings.risk_groups,
        "subgroups": findings.subgroups,
        "dropout_sensitivity": findings.dropout and findings.dropout.table,
    }


def _json_ready(value: Any) -> Any:
    """Turn tables, arrays and labels into what strict JSON can hold; NaN becomes None."""
    value = plain(value)
    if isinstance(value, pd.DataFrame):
        return _json_ready(records(value))
    if isinstance(value, dict):
        return {str(key): _json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_json_ready(item) for item in value]
    if value is pd.NA or (isinstance(value, float) and not np.isfinite(value)):
        return None
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return Source().of(value) if hasattr(value, "ppf") or hasattr(value, "fit") else str(value)
