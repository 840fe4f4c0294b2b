"""The report: one HTML file that opens offline."""

import base64
import hashlib
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from itecausal.data.files.atomic import FilePath, as_path, atomic_file
from itecausal.effects.spc import SPC
from itecausal.errors import LimitError, SettingError, warn
from itecausal.reporting import answer, figures, settings, text
from itecausal.reporting.findings import Findings, gather
from itecausal.reporting.listing import MOST_COVARIATES, Listing, list_patients, patient_rows

MOST_BYTES = 4_900_000

_TEMPLATES = Path(__file__).with_name("templates")
_LONGEST_CODE = 200_000
_JSON_ESCAPES = {ord(mark): f"\\u{ord(mark):04x}" for mark in "<>&"}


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
) -> Path:
    """Write the analysis as one HTML file, of under 5 MB, that opens offline.

    Parameters
    ----------
    model : SPC
        Fitted. Patients are identified by the index of the table that it was fitted to.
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
        The unit of the effects, such as "mmHg".
    arm_names : dict, optional
        A longer name for each arm, such as ``{0: "placebo"}``.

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
        arm_names=arm_names,
        quick=True,
    )
    write_report(findings, target, patients=patients)
    for message in findings.row_warnings:
        warn(message)
    for what, reason in findings.skipped.items():
        warn(f"{what} could not be run, and the report says so. {reason}")
    return target


def write_report(findings: Findings, path: FilePath, patients: bool = True) -> None:
    """Write the page of these findings, listing fewer patients until it is small enough."""
    listings = list_patients(findings, with_new=patients)
    drawn = figures.Figures(findings, listings[0], 1 if patients else figures.SMALLEST_GROUP)
    listed = listings if patients else []
    while len(page := _render(findings, drawn, listed)) > MOST_BYTES:
        if all(len(listing.patients) == 1 for listing in listed):
            raise LimitError("The report would pass 5 MB. Shorten the names of columns and arms.")
        listed = [listing.thinned(len(page) // MOST_BYTES + 1) for listing in listed]
    with atomic_file(path) as stream:
        stream.write(page)


def _render(findings: Findings, drawn: figures.Figures, listed: list[Listing]) -> bytes:
    study, script = findings.wording.study, _asset("report.js")
    hidden = () if listed else findings.row_warnings
    page = (
        _environment()
        .get_template("report.html")
        .render(
            findings=findings,
            model=findings.model,
            study=study,
            wording=findings.wording,
            figures=drawn,
            state=drawn.states[findings.specified],
            forest=figures.forest(findings),
            calibration=figures.calibration(findings, 1 if listed else figures.SMALLEST_GROUP),
            decimals=answer.average_decimals(findings),
            listed=[len(listing.patients) for listing in listed],
            extra_settings=_extra_settings(findings),
            missing=_missing_covariates(findings),
            warnings=[message for message in findings.warnings if message not in hidden],
            withheld=len(hidden),
            code=_code(findings, bool(listed)),
            versions=settings.versions(),
            data=_script_data(findings, drawn, listed),
            style=Markup(_asset("report.css")),
            script=Markup(script),
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
    )
    return page.encode(errors="backslashreplace")


def _script_data(findings: Findings, drawn: figures.Figures, listed: list[Listing]) -> Markup:
    study, arms = findings.wording.study, findings.rule.arms
    data = {
        "states": drawn.states,
        "rhos": findings.numbers,
        "specified": findings.specified,
        "arms": [text.label(arm) for arm in arms.labels],
        "quotedArms": [text.quoted(arm) for arm in arms.labels],
        "contrasts": [arm for arm, _ in arms.contrasts()],
        "control": arms.control,
        "decimals": drawn.decimals,
        "covariates": [text.label(column.label) for column in study.columns[:MOST_COVARIATES]],
        "patients": [row for own in listed for row in patient_rows(findings, own, drawn.decimals)],
    }
    encoded = json.dumps(data, separators=(",", ":"), ensure_ascii=False, allow_nan=False)
    return Markup(encoded.translate(_JSON_ESCAPES))


def _missing_covariates(findings: Findings) -> list[tuple[Any, int]]:
    """Return the covariates that have missing values, and how many; the worst first."""
    study = findings.wording.study
    counts = [int(np.isnan(values).sum()) for values in study.covariates.T]
    found = [(c.label, count) for c, count in zip(study.columns, counts, strict=True) if count]
    return sorted(found, key=lambda pair: -pair[1])


def _extra_settings(findings: Findings) -> dict[str, str]:
    texts = {
        name: " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        for name, value in findings.extra_settings.items()
    }
    return {name: value for name, value in texts.items() if value}


def _code(findings: Findings, patients: bool) -> str:
    arguments = {
        "margin": findings.rule.margin or None,
        "min_probability": findings.rule.min_probability,
        "patients": None if patients else False,
    }
    code = settings.python_code(findings.model, findings.tmle, arguments)
    return code if len(code) <= _LONGEST_CODE else f"{code[:_LONGEST_CODE]}\n# The rest is cut."


def _asset(name: str) -> str:
    return (_TEMPLATES / name).read_text(encoding="utf-8")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        label=text.label,
        quoted=text.quoted,
        prose=lambda message: text.label(message, 3_000),
        number=text.number,
        percent=text.percent,
        p_value=text.p_value,
        counted=text.counted,
        count="{:,}".format,
        rows=lambda table: table.to_dict("records"),
    )
    environment.globals.update(answer=answer, most_covariates=MOST_COVARIATES)
    return environment
