"""Everything that the report and the command line say of a fitted model, computed once."""

import warnings as python_warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.validation import require_frame
from itecausal.effects.checks.model_check import ModelCheck
from itecausal.effects.patients import Patients
from itecausal.effects.results.recommendation import Rule, make_rule, recommend
from itecausal.effects.results.sensitivity import Sensitivity
from itecausal.effects.rho import Rho, lowest_rho, read_grid
from itecausal.effects.spc import SPC
from itecausal.errors import ItecausalWarning, SettingError
from itecausal.numerics.parallel import stream
from itecausal.reporting import answer, settings
from itecausal.reporting.text import Wording

STEPS = ("Average effects", "Sweep over rho", "Checks")
LEVEL = 0.95

# How many pairs of a patient and a contrast a quick sweep takes, where each needs simulation.
_QUICK_PAIRS, _FEWEST_SWEPT = 10_000, 500
# Apart from the keys of the fit's own random streams.
_STREAM = 200


@dataclass(frozen=True, eq=False)
class Findings:
    """The results of one analysis, from `gather`.

    Attributes
    ----------
    grid, specified
        The values of rho in the sweep, and the position of the model's own among them. Numbers
        come first, in order; a matrix or a distribution is last.
    swept
        How many patients the sweep covers.
    skipped
        What could not be computed, and why.
    warnings, row_warnings
        Every warning, and those among them that may quote a patient's values.
    """

    model: SPC
    tmle: Any
    rule: Rule
    wording: Wording
    title: str | None
    new_patients: Patients | None
    averages: pd.DataFrame
    arm_means: pd.DataFrame
    comparison: pd.DataFrame | None
    grid: tuple[Rho, ...]
    specified: int
    sensitivity: Sensitivity
    swept: int
    check: ModelCheck | None
    policy: pd.DataFrame | None
    skipped: dict[str, str]
    warnings: tuple[str, ...]
    row_warnings: tuple[str, ...]
    extra_settings: dict[str, Any]

    @cached_property
    def answer(self) -> tuple[str, ...]:
        """The result as paragraphs of plain text, starting with whether personalising gains."""
        return answer.paragraphs(self)

    @property
    def counts(self) -> pd.DataFrame:
        """The patients in each arm, and what they lack."""
        return self.model.counts_

    @property
    def rho(self) -> Rho:
        """The model's own rho."""
        return self.grid[self.specified]

    @property
    def numbers(self) -> list[float]:
        """The values of rho that are single numbers, in order."""
        return [rho.number for rho in self.grid if rho.number is not None]

    @cached_property
    def sweep(self) -> pd.DataFrame:
        """The table of the sweep; ``specified`` marks the model's own rho."""
        table = self.sensitivity.table
        return table.assign(specified=table["scenario"] == self.specified)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The summary of every study patient's effects."""
        return self._effects(self.model._patients(None))

    @cached_property
    def recommendations(self) -> pd.DataFrame:
        """Every study patient's recommendation, in hindsight."""
        return self._recommendations(self.model._patients(None))

    @cached_property
    def new_effects(self) -> pd.DataFrame | None:
        """The summary of the new patients' effects."""
        return None if self.new_patients is None else self._effects(self.new_patients)

    @cached_property
    def new_recommendations(self) -> pd.DataFrame | None:
        """The new patients' recommendations."""
        return None if self.new_patients is None else self._recommendations(self.new_patients)

    @cached_property
    def new_counts(self) -> list[int]:
        """For how many new patients each arm is recommended."""
        if self.new_recommendations is None:
            return []
        chosen = self.new_recommendations["recommended"]
        return [int((chosen == arm).sum()) for arm in self.model.arms_]

    def summary(self) -> dict[str, Any]:
        """Return the results that are not about single patients, ready for strict JSON."""
        model, check = self.model, self.check
        checks = check and {
            "reading": check.reading[1:],
            "heterogeneity": check.heterogeneity.reset_index(),
            "modifiers": check.modifiers,
            "calibration": check.calibration,
            "overlap": check.overlap,
        }
        recommended = zip(model.arms_, self.new_counts, strict=False)
        results = {
            "effect_scale": model.effect_scale_,
            "outcome_model": model.outcome_model_,
            "counts": self.counts,
            "arm_means": self.arm_means,
            "average_effects": self.averages,
            "comparison": self.comparison,
            "policy_value": None if self.policy is None else self.policy.to_dict("records")[0],
            "sensitivity": self.sweep,
            "bounds": self.sensitivity.bounds,
            "independent_of_rho": answer.independent_of_rho(self),
            "checks": checks,
            "new_patients": [{"arm": arm, "recommended": count} for arm, count in recommended],
            "skipped": self.skipped,
        }
        used = {
            **settings.parameters(model),
            **settings.fit_arguments(self.wording.study),
            "margin": self.rule.margin,
            "min_probability": self.rule.min_probability,
            "level": LEVEL,
            "tmle": None if self.tmle is None else settings.parameters(self.tmle),
            **self.extra_settings,
        }
        return settings.json_ready(
            {
                "answer": self.answer,
                "results": results,
                "settings": used,
                "seed": model.rng,
                "versions": settings.versions(),
                "warnings": self.warnings,
            }
        )

    def _effects(self, patients: Patients) -> pd.DataFrame:
        return self.model._posterior(patients, None, None).summary(LEVEL, self.rule.margin)

    def _recommendations(self, patients: Patients) -> pd.DataFrame:
        return recommend(patients, self.rule, self.rho, (self.numbers[0], self.numbers[-1]))


def gather(
    model: SPC,
    tmle: Any = None,
    *,
    margin: float = 0,
    min_probability: float | None = None,
    new_patients: pd.DataFrame | None = None,
    title: str | None = None,
    unit: str | None = None,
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
    model, tmle, margin, min_probability, new_patients, title, unit, arm_names
        As in `itecausal.report`.
    settings, warnings, skipped
        The caller's own, to be reported with the model's.
    quick
        Sweep a random sample of a large study that needs simulation.
    progress
        Called with each of `STEPS` as it starts.
    """
    if not isinstance(model, SPC):
        raise SettingError(f"A report is made from a fitted SPC, not a {type(model).__name__}.")
    study, begin = model._fitted().study, progress or (lambda step: None)
    rule = make_rule(study.arms, 1 if model.higher_is_better else -1, margin, min_probability)
    wording = Wording(study, rule.sign > 0, rule.margin, unit, _arm_names(arm_names, model))
    not_run, check, policy, comparison, new = dict(skipped or {}), None, None, None, None

    with _collecting() as about_rows:
        if new_patients is not None:
            new = model._patients(require_frame(new_patients, "new_patients")) or None
    with _collecting() as arisen:
        begin(STEPS[0])
        if tmle is not None:
            from itecausal.baselines.comparison import compare

            comparison = compare(model, tmle, level=LEVEL)
        averages, arm_means = model.ate(level=LEVEL), model.arm_means(level=LEVEL)

        begin(STEPS[1])
        rho, swept, contrasts = model._rho(None), model._patients(None), study.arms.contrasts()
        grid, specified = _grid(rho, model)
        if quick:
            swept = _affordable(swept, rho)
        sensitivity = Sensitivity(swept, rule, rho, grid, contrasts, LEVEL)

        begin(STEPS[2])
        # ValueError covers the package's own errors, and those of NumPy and of a user's learner.
        try:
            policy = model.policy_value(margin=rule.margin, level=LEVEL)
        except (ValueError, ArithmeticError) as error:
            not_run[answer.POLICY] = str(error)
        try:
            check = model.check()
        except (ValueError, ArithmeticError) as error:
            not_run[answer.CHECKS] = str(error)

    theirs = [] if tmle is None else [f"TMLE: {n}" for n in tmle.notes_ if n not in model.notes_]
    ours = [*model.notes_, *theirs, *(check.notes if check else ()), *arisen]
    known = {*ours, *(() if tmle is None else tmle.notes_)}
    row_warnings = tuple(
        text for text in dict.fromkeys([*warnings, *about_rows]) if text not in known
    )
    return Findings(
        model=model,
        tmle=tmle,
        rule=rule,
        wording=wording,
        title=title,
        new_patients=new,
        averages=averages,
        arm_means=arm_means,
        comparison=comparison,
        grid=grid,
        specified=specified,
        sensitivity=sensitivity,
        swept=len(swept),
        check=check,
        policy=policy,
        skipped=not_run,
        warnings=tuple(dict.fromkeys([*row_warnings, *ours])),
        row_warnings=row_warnings,
        extra_settings=dict(settings or {}),
    )


def sample_patients(patients: Patients, most: int) -> Patients:
    """Return all the patients, or `most` of them at random, in their order."""
    if len(patients) <= most:
        return patients
    chosen = stream(patients.fit.seed, _STREAM).choice(len(patients), most, replace=False)
    return patients.take(np.sort(chosen))


def _affordable(patients: Patients, rho: Rho) -> Patients:
    most = max(_QUICK_PAIRS // (len(patients.fit.study.arms) - 1), _FEWEST_SWEPT)
    by_formula = patients.fit.normal and rho.matrix is not None
    return (
        patients
        if by_formula and patients.incomplete.sum() <= most
        else sample_patients(patients, most)
    )


def _grid(rho: Rho, model: SPC) -> tuple[tuple[Rho, ...], int]:
    """Step by tenths up to 1, from 0 or from as far below it as the model's rho reaches."""
    arms = model._fitted().study.arms
    least = rho.distribution.support()[0] if rho.matrix is None else rho.matrix.min()
    tenths = np.arange(min(np.floor(least * 10 + 1e-9), 0), 11) / 10
    numbers = [float(value) + 0.0 for value in tenths if value >= lowest_rho(len(arms))]
    if rho.number is None:
        return (*read_grid(numbers, arms), rho), len(numbers)
    numbers = sorted([rho.number, *(value for value in numbers if abs(value - rho.number) > 1e-9)])
    return tuple(read_grid(numbers, arms)), numbers.index(rho.number)


def _arm_names(names: Any, model: SPC) -> dict[Any, str]:
    if names is not None and not isinstance(names, Mapping):
        raise SettingError(f"arm_names={names!r} must be a dict from an arm to its name.")
    arms = model._fitted().study.arms
    return {arms.labels[arms.position(arm)]: name for arm, name in (names or {}).items()}


@contextmanager
def _collecting() -> Iterator[list[str]]:
    """Collect the package's warnings, and let any other pass."""
    texts: list[str] = []
    with python_warnings.catch_warnings():
        python_warnings.simplefilter("always", ItecausalWarning)
        show = python_warnings.showwarning

        def keep(message: Any, category: type[Warning], *position: Any, **more: Any) -> None:
            if issubclass(category, ItecausalWarning):
                texts.append(str(message))
            else:
                show(message, category, *position, **more)

        python_warnings.showwarning = keep
        yield texts
