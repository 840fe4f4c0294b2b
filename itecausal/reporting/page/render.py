"""Fill the page's templates, and keep the file small."""

import base64
import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from itecausal.data.files.atomic import FilePath, atomic_file
from itecausal.data.number_text import as_text
from itecausal.effects.checks.wording import read_targeting
from itecausal.errors import LimitError
from itecausal.reporting import settings, text
from itecausal.reporting.answer import missing, treatment
from itecausal.reporting.answer.compose import paragraphs
from itecausal.reporting.answer.individuals import independent_of_rho
from itecausal.reporting.code import python_code
from itecausal.reporting.findings.gather import CHECKS
from itecausal.reporting.findings.results import Findings
from itecausal.reporting.page import baseline, curves, forests, outcomes
from itecausal.reporting.page.individuals import Figures
from itecausal.reporting.page.listing import MOST_COVARIATES, Listing, list_patients, patient_rows

MOST_BYTES = 4_900_000
# A page without patients shows no average of fewer patients than this.
SMALLEST_SHARED_GROUP = 10

_FOLDER = Path(__file__).parent
_LONGEST_CODE = 200_000


def write_report(findings: Findings, path: FilePath, patients: bool = True) -> None:
    """Write the page of these findings, listing fewer patients until it is small enough."""
    listings = list_patients(findings, with_new=patients)
    parts = _parts(findings, listings[0], patients)
    listed = listings if patients else []
    while len(page := _render(parts, listed)) > MOST_BYTES:
        if all(len(listing.patients) == 1 for listing in listed):
            raise LimitError("The report would pass 5 MB. Shorten the names of columns and arms.")
        listed = [listing.thinned(len(page) // MOST_BYTES + 1) for listing in listed]
    with atomic_file(path) as stream:
        stream.write(page)


def _parts(findings: Findings, listing: Listing, patients: bool) -> dict[str, Any]:
    """Lay out everything but the list of patients."""
    smallest, script = 1 if patients else SMALLEST_SHARED_GROUP, asset("report.js")
    figures, arms = Figures(findings, listing, smallest), len(findings.rule.arms)
    advised = [findings.advised, findings.new_advised]
    return {
        "findings": findings,
        "model": findings.model,
        "study": findings.study,
        "wording": findings.wording,
        "answer": paragraphs(findings),
        "hidden_notes": () if patients else findings.notes.quoting_rows,
        "decimals": treatment.average_decimals(findings),
        "mean_decimals": treatment.mean_decimals(findings),
        "clearest": treatment.clearest(findings),
        "baseline": baseline.baseline_table(findings.study, smallest),
        "picture": outcomes.picture(findings, smallest),
        "averages": forests.averages(findings),
        "risk_groups": forests.risk_groups(findings),
        "subgroups": forests.subgroups(findings, smallest),
        "advised": [np.bincount(own, minlength=arms) for own in advised if own is not None],
        "figures": figures,
        "state": figures.states[findings.specified],
        "dropout": curves.dropout(findings),
        "calibration": curves.calibration(findings, smallest),
        "check_findings": _check_findings(findings),
        "extra_settings": _extra_settings(findings),
        "code": _code(findings, patients),
        "versions": settings.versions(),
        "style": Markup(asset("report.css")),
        "script": Markup(script),
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }


def _render(parts: dict[str, Any], listed: list[Listing]) -> bytes:
    data = _script_data(parts["findings"], parts["figures"], listed)
    sizes = [len(listing.patients) for listing in listed]
    page = environment().get_template("report.html").render(parts, listed=sizes, data=data)
    return page.encode(errors="backslashreplace")


def _script_data(findings: Findings, figures: Figures, listed: list[Listing]) -> Markup:
    arms, columns = findings.rule.arms, findings.study.columns[:MOST_COVARIATES]
    data = {
        "states": figures.states,
        "rhos": findings.numbers,
        "specified": findings.specified,
        "arms": [text.label(findings.wording.arm_names.get(arm) or arm, 30) for arm in arms.labels],
        "armNames": [findings.wording.arm(arm) for arm in arms.labels],
        "contrasts": [arm for arm, _ in arms.contrasts()],
        "control": arms.control,
        "decimals": figures.decimals,
        "directions": findings.wording.directions,
        "covariates": [text.label(column.label) for column in columns],
        "patients": [
            row for own in listed for row in patient_rows(findings, own, figures.decimals)
        ],
    }
    encoded = json.dumps(data, separators=(",", ":"), ensure_ascii=False, allow_nan=False)
    for mark in "<>&":
        encoded = encoded.replace(mark, f"\\u{ord(mark):04x}")
    return Markup(encoded)


def _check_findings(findings: Findings) -> list[str]:
    """Return what the checks found, without what speaks of benefit if its direction is open."""
    check, wording = findings.check, findings.wording
    if check is None:
        return []
    on_benefit = []
    if not wording.judges:
        on_benefit = read_targeting(check.targeting, check.benefit_curve, 1, wording.units)
    return [paragraph for paragraph in check.reading[1:] if paragraph not in on_benefit]


def _extra_settings(findings: Findings) -> dict[str, str]:
    texts = {
        name: " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        for name, value in findings.extra_settings.items()
    }
    return {name: value for name, value in texts.items() if value}


def _code(findings: Findings, patients: bool) -> str:
    wording = findings.wording
    arguments = {
        "margin": findings.rule.margin or None,
        "min_probability": findings.rule.min_probability,
        "patients": None if patients else False,
        "title": findings.title,
        "unit": wording.units.unit,
        "event_name": wording.units.event,
        "arm_names": wording.arm_names or None,
    }
    code = python_code(findings.model, findings.tmle, arguments)
    return code if len(code) <= _LONGEST_CODE else f"{code[:_LONGEST_CODE]}\n# The rest is cut."


def asset(name: str) -> str:
    """Return the text of the style sheet or the script."""
    return (_FOLDER / "assets" / name).read_text(encoding="utf-8")


@cache
def environment() -> Environment:
    """Return the templates, which escape every value."""
    templates = Environment(
        loader=FileSystemLoader(_FOLDER / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # Each template is compiled to be rendered about once.
    )
    templates.filters.update(
        as_text=as_text,
        label=text.label,
        quoted=text.quoted,
        prose=lambda message: text.label(message, 3_000),
        sentence=text.capitalised,
        number=text.number,
        percent=text.percent,
        p_value=text.p_value,
        ratio=treatment.ratio_text,
        counted=text.counted,
        count="{:,}".format,
        rows=text.records,
    )
    templates.globals.update(
        missing=missing,
        independent_of_rho=independent_of_rho,
        most_covariates=MOST_COVARIATES,
        checks_part=CHECKS,
    )
    return templates
