"""The page: a form of the covariates, and one patient's results once it is sent."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import ChoiceLoader, Environment, FileSystemLoader
from markupsafe import Markup

from itecausal.data.number_text import as_text
from itecausal.reporting.page import render
from itecausal.reporting.text import label
from itecausal.serving.covariates import Covariate, FieldError, extrapolations
from itecausal.serving.results import patient_results
from itecausal.serving.served_model import ServedModel

_FOLDER = Path(__file__).parent


def blank_page(served: ServedModel) -> bytes:
    """Return the empty form."""
    return _render(served, given={}, values=[], errors={}, warnings={}, results=None)


def filled_page(served: ServedModel, given: Mapping[str, str]) -> tuple[bytes, bool]:
    """Return the page for a form that was sent, and whether all of it was understood.

    Fields and categories go by their positions, since a browser may alter text that it sends.
    """
    values, errors = [], {}
    for number, covariate in enumerate(served.covariates):
        try:
            values.append(_read(covariate, given.get(f"c{number}", "").strip()))
        except FieldError as error:
            errors[covariate.name] = str(error)
    for name in given.keys() - {f"c{number}" for number in range(len(served.covariates))}:
        errors[name] = f"{label(name)}: the form has no such field. Fill in this one afresh."
    if errors:
        return _render(served, given=given, errors=errors, warnings={}, results=None), False
    warnings, results = extrapolations(served.covariates, values), patient_results(served, values)
    shown = ["not known" if value is None else label(as_text(value), 40) for value in values]
    blank = [
        own.name for own, value in zip(served.covariates, values, strict=True) if value is None
    ]
    parts = {"values": shown, "blank": blank, "warnings": warnings, "results": results}
    return _render(served, given=given, errors={}, **parts), True


def own_asset(name: str) -> str:
    """Return the text of the page's script or style."""
    return (_FOLDER / "assets" / name).read_text(encoding="utf-8")


def _read(covariate: Covariate, text: str) -> Any:
    if covariate.numeric or not text:
        return covariate.read(text, covariate.name)
    levels = {str(position): level for position, level in enumerate(covariate.column.levels)}
    if text not in levels:
        raise FieldError(covariate.name, "choose from the list.")
    return levels[text]


def _render(served: ServedModel, **parts: Any) -> bytes:
    page = _environment().get_template("bedside.html")
    return page.render(parts, served=served, wording=served.wording).encode(
        errors="backslashreplace"
    )


@cache
def _environment() -> Environment:
    """Extend the report's, so that both have the same look, filters and macros."""
    report = render.environment()
    loaders = [FileSystemLoader(_FOLDER / "templates"), *filter(None, [report.loader])]
    environment = report.overlay(loader=ChoiceLoader(loaders))
    style = Markup(render.asset("report.css") + own_asset("bedside.css"))
    environment.globals = {**report.globals, "style": style}
    return environment
