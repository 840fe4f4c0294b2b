"""``POST /predict``: the request, its description for OpenAPI, and the answer."""

import math
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema, create_model

from itecausal.data.validation import plain
from itecausal.effects.rho import lowest_rho
from itecausal.reporting.text import records
from itecausal.serving.covariates import (
    Covariate,
    FieldError,
    as_table,
    extrapolations,
    read_patient,
)
from itecausal.serving.served_model import ServedModel, computing

MAX_PATIENTS, MAX_TIMES = 1_000, 50

Rows = list[dict[str, Any]]


class Question(BaseModel):
    """New patients, and what is asked about them."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    patients: Rows
    rho: float | None = None
    level: float = Field(0.95, gt=0, lt=1, description="The probability of the intervals.")
    margin: float = Field(0, ge=0, description="The smallest effect that counts as benefit.")
    include: list[Literal["cate", "explanation"]] = Field(
        [], max_length=2, description="Further tables."
    )
    times: list[float] = Field(
        [], max_length=MAX_TIMES, description="For a censored outcome, the times of `survival`."
    )


class Answer(BaseModel):
    """The library's tables. Each row also has `patient`, a position in the request."""

    effects: Rows = Field(description="The rows of predict().summary(): arm minus versus.")
    expected: Rows = Field(description="The rows of expected().")
    cate: Rows = Field([], description="The rows of cate(), if included.")
    explanation: Rows = Field(
        [], description="If included, the rows of explain(), with the covariates under `parts`."
    )
    survival: Rows = Field([], description="The rows of survival(), if times were given.")
    warnings: Rows = Field([], description="Any extrapolations: `field` and `message`.")


class Refusal(BaseModel):
    """Why a request was refused."""

    field: str
    detail: str


def question_for(served: ServedModel) -> type[Question]:
    """Return the request's class with this model's covariates, and its limits of rho."""
    properties = {each.name: _schema(each) for each in served.covariates}
    patient = WithJsonSchema(
        {"type": "object", "properties": properties, "additionalProperties": False}
    )
    about = "A covariate that is null or left out is imputed."
    return create_model(
        "Question",
        __base__=Question,
        __doc__=Question.__doc__,
        patients=(
            list[Annotated[dict[str, Any], patient]],  # type: ignore[misc]
            Field(min_length=1, max_length=MAX_PATIENTS, description=about),
        ),
        rho=(
            float | None,
            Field(None, ge=lowest_rho(len(served.arms)), le=1, description="Replaces the model's."),
        ),
    )


def answer(served: ServedModel, question: Question) -> dict[str, Rows]:
    """Return the tables of `Answer` that were asked for."""
    model, covariates, level = served.model, served.covariates, question.level
    patients = [
        read_patient(covariates, given, f"patients[{number}].")
        for number, given in enumerate(question.patients)
    ]
    _check_times(question.times, served.wording.outcome.horizon)
    data = as_table(covariates, patients)
    with computing():
        tables = {
            "effects": _rows(model.predict(data, rho=question.rho).summary(level, question.margin)),
            "expected": _rows(model.expected(data, level=level)),
        }
        if "cate" in question.include:
            tables["cate"] = _rows(model.cate(data, level=level))
        if "explanation" in question.include:
            tables["explanation"] = _explanation(model.explain(data), covariates)
        if question.times:
            tables["survival"] = _rows(model.survival(question.times, data, level=level))
    warnings = [
        {"field": name, "message": message, "patient": number}
        for number, values in enumerate(patients)
        for name, message in extrapolations(covariates, values).items()
    ]
    return {**tables, "warnings": warnings} if warnings else tables


def _schema(covariate: Covariate) -> dict[str, Any]:
    if covariate.numeric:
        # FastAPI 0.115 takes no list of types.
        kinds = [{"type": "number"}, {"type": "null"}]
        return {"anyOf": kinds, "description": f"In the study, {covariate.range_text}."}
    return {"enum": [*map(_as_json, covariate.column.levels), None]}


def _check_times(times: list[float], horizon: float | None) -> None:
    if times and horizon is None:
        raise FieldError("times", "the outcome is not a censored time. Leave this out.")
    if horizon is not None and not all(0 <= time <= horizon for time in times):
        raise FieldError("times", f"give times from 0 to the model's horizon, {horizon:g}.")


def _rows(table: pd.DataFrame) -> Rows:
    return [
        {**{name: _as_json(value) for name, value in row.items()}, "patient": int(number)}
        for number, row in zip(table.index, records(table), strict=True)
    ]


def _explanation(table: pd.DataFrame, covariates: tuple[Covariate, ...]) -> Rows:
    """Nest the covariates' parts, since one of them may be called `patient`."""
    own = len(table.columns) - len(covariates)
    names = [each.name for each in covariates]
    return [
        {**row, "parts": dict(zip(names, map(_as_json, parts), strict=True))}
        for row, parts in zip(_rows(table.iloc[:, :own]), table.to_numpy()[:, own:], strict=True)
    ]


def _as_json(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str) else str(value)
