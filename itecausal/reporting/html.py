"""The report: one HTML file that opens offline."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.files.atomic import FilePath, as_path
from itecausal.effects.spc.estimator import SPC
from itecausal.errors import SettingError, warn
from itecausal.reporting.findings.gather import gather
from itecausal.reporting.page.render import write_report


def report(
    model: SPC,
    path: FilePath,
    tmle: Any = None,
    *,
    margin: float = 0,
    min_probability: float | None = None,
    new_patients: pd.DataFrame | None = None,
    patients: bool = True,
    title: str | None = None,
    unit: str | None = None,
    arm_names: Mapping[Any, str] | None = None,
    event_name: str | None = None,
) -> Path:
    """Write the analysis as one HTML file, of under 5 MB, that opens offline.

    Parameters
    ----------
    model : SPC
        Fitted. Patients are identified by the index of the table that it was fitted to. For an
        event or labels, no arm is called better unless it was given ``higher_is_better``.
    path : str or path
        The file is written whole or not at all.
    tmle : TMLE, optional
        Fitted to the same data, to show its average effects beside the model's.
    margin, min_probability
        As in `SPC.recommend`.
    new_patients : pandas.DataFrame, optional
        The covariates of further patients to predict for.
    patients : bool
        False leaves out every identifier and every value of a single patient, for sharing.
    title : str, optional
        The page's heading.
    unit : str, optional
        The unit of a number or of a time, such as "mmHg" or "days".
    arm_names : dict, optional
        A longer name for each arm, such as ``{0: "placebo"}``.
    event_name : str, optional
        What the event is called: "deaths" for a binary outcome, "relapse" for a censored one.

    Returns
    -------
    pathlib.Path
        The file that was written.
    """
    target = as_path(path)
    if not isinstance(patients, bool | np.bool_):
        raise SettingError(f"patients={patients!r} must be True or False.")
    findings = gather(
        model,
        tmle,
        margin=margin,
        min_probability=min_probability,
        new_patients=new_patients,
        title=title,
        unit=unit,
        event_name=event_name,
        arm_names=arm_names,
        quick=True,
    )
    write_report(findings, target, patients=patients)
    given = {*model.notes_, *(f"TMLE: {note}" for note in (tmle.notes_ if tmle else ()))}
    for message in findings.notes.on_analysis:
        if message in findings.notes.quoting_rows - given:
            warn(message)
    for what, reason in findings.skipped.items():
        warn(f"{what} could not be run, and the report says so. {reason}")
    return target
