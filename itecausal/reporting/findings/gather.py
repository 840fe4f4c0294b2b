"""Run every part of the analysis that the report and the commands show."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from itecausal.data.validation import require_frame
from itecausal.effects.results.sensitivity import Sensitivity
from itecausal.effects.rule import make_rule
from itecausal.effects.spc.base import BaseSPC
from itecausal.effects.spc.fitted import benefit_sign
from itecausal.errors import SettingError
from itecausal.reporting.findings import averages
from itecausal.reporting.findings.notes import attempt, collecting, sort_notes
from itecausal.reporting.findings.personalising import personalising
from itecausal.reporting.findings.results import LEVEL, Findings
from itecausal.reporting.findings.sampling import quickly_swept, slider_grid
from itecausal.reporting.wording import Wording

STEPS = ("Average effects", "Checks", "Subgroups", "Sweep over rho")
CHECKS = "The model checks"


def gather(
    model: BaseSPC,
    tmle: Any = None,
    *,
    margin: float = 0,
    min_probability: float | None = None,
    new_patients: pd.DataFrame | None = None,
    title: str | None = None,
    unit: str | None = None,
    event_name: str | None = None,
    arm_names: Mapping[Any, str] | None = None,
    settings: Mapping[str, Any] | None = None,
    warnings: Iterable[str] = (),
    skipped: Mapping[str, str] | None = None,
    quick: bool = False,
    progress: Callable[[str], Any] | None = None,
) -> Findings:
    """Compute the findings. Warnings are collected in them, not given.

    Parameters
    ----------
    model, tmle, margin, min_probability, new_patients, title, unit, event_name, arm_names
        As in `itecausal.report`.
    settings, warnings, skipped
        The caller's own, to be reported with the model's.
    quick
        Sweep a random sample of a large study that needs simulation.
    progress
        Called with each of `STEPS` as it starts.
    """
    if not isinstance(model, BaseSPC):
        raise SettingError(f"A report is made from a fitted SPC, not a {type(model).__name__}.")
    arms, begin = model._fitted().study.arms, progress or (lambda step: None)
    rule = make_rule(arms, benefit_sign(model.higher_is_better), margin, min_probability)
    wording = Wording.of(model, rule.margin, unit, event_name, arm_names)
    not_run, new = dict(skipped or {}), None

    with collecting() as on_new_patients:
        if new_patients is not None:
            new = model._patients(require_frame(new_patients, "new_patients")) or None
    with collecting() as arisen:
        begin(STEPS[0])
        overall = averages.average_effects(model, tmle, LEVEL)
        dropout = attempt(
            "The sweep over delta", lambda: averages.dropout(model, rule.margin, LEVEL), not_run
        )

        begin(STEPS[1])
        gain, units = personalising(model, wording, LEVEL, not_run), wording.units
        check = attempt(
            CHECKS, lambda: model.check(event_name=units.event, unit=units.unit), not_run
        )

        begin(STEPS[2])
        by_risk = None
        if check is not None:
            by_risk = attempt(
                "The risk groups", lambda: averages.risk_groups(model, LEVEL), not_run
            )
        by_covariate = attempt(
            "The subgroups", lambda: averages.subgroups(model, check, LEVEL), not_run
        )

        begin(STEPS[3])
        rho, patients = model._rho(None), model._patients(None)
        grid, specified = slider_grid(rho, arms)
        swept = quickly_swept(patients, rho) if quick else patients
        sensitivity = Sensitivity(swept, rule, rho, grid, arms.contrasts(), LEVEL)

    arisen = [*(check.notes if check else ()), *arisen]
    return Findings(
        model=model,
        tmle=tmle,
        rule=rule,
        wording=wording,
        title=title,
        new_patients=new,
        averages=overall,
        risk_groups=by_risk,
        subgroups=by_covariate,
        personalising=gain,
        grid=grid,
        specified=specified,
        sensitivity=sensitivity,
        patients=patients,
        swept=swept,
        dropout=dropout,
        check=check,
        skipped=not_run,
        notes=sort_notes(model, tmle, warnings, on_new_patients, arisen),
        extra_settings=dict(settings or {}),
    )
