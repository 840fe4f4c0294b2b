"""The tables on which a study's covariates are imputed: by arm, and with the outcome."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.data.columns import Column
from itecausal.data.study import Study
from itecausal.data.terms import parse_terms
from itecausal.data.validation import listing
from itecausal.imputation.base.events import Event
from itecausal.imputation.base.protocol import Block, Method
from itecausal.imputation.engine.chain import Group
from itecausal.imputation.engine.clustering import Clustering
from itecausal.imputation.engine.plan import Plan
from itecausal.imputation.engine.run import THINNING_STREAM, cluster_events
from itecausal.imputation.engine.step import Step
from itecausal.imputation.methods.pmm import PMM
from itecausal.imputation.methods.registry import Choice, default_method, read_choice
from itecausal.imputation.methods.residual_matching import ResidualMatching
from itecausal.imputation.study.outcome_columns import outcome_columns
from itecausal.imputation.study.small_arms import with_arm_interactions, with_arm_spreads
from itecausal.imputation.study.wild_values import find_wild, replace_wild
from itecausal.numerics.arrays import Floats, Ints, chunks, take_rows
from itecausal.numerics.parallel import stream

# The most rows that are borrowed from other arms, or used to refit a model.
MOST_ROWS = 10_000
FEWEST_OBSERVED = 5
_SPARE_ROWS = 4
# With more of a covariate missing than this leaves, a shared model biases its slopes visibly.
_MOSTLY_KNOWN = 0.7


@dataclass(frozen=True, eq=False)
class Part:
    """Arms that are imputed in one chain, and the study's rows in it, borrowed ones included."""

    label: Any
    arms: tuple[int, ...]
    rows: Ints
    plan: Plan
    steps: tuple[Step, ...]

    def extend(self, values: Floats, arm: Ints) -> Floats:
        """Add the arm and its interactions, if the part has them; NaN where a factor is."""
        width = values.shape[1]
        if len(self.plan.columns) == width:
            return values
        extended = np.empty((len(values), len(self.plan.columns)), order="F")
        extended[:, :width], extended[:, width] = values, arm
        for rule in self.plan.derived:
            unknown = np.isnan(extended[:, rule.sources]).any(axis=1)
            extended[:, rule.target] = np.where(unknown, np.nan, rule.compute(extended))
        return extended


class StudyTable:
    """A study's covariates followed by its outcome, and the plans for imputing them.

    For a file of `version_1`, whose draws must stay as they were, wild values are left in and small
    arms share their residual SD.
    """

    def __init__(self, study: Study, method: Any, seed: int, version_1: bool = False) -> None:
        self.study, self._seed, self._version_1 = study, seed, version_1
        self.assigned = np.flatnonzero(study.arm != NO_ARM)
        lacking = np.isnan(study.covariates[study.incomplete & (study.arm != NO_ARM)])
        self.targets: list[int] = np.flatnonzero(lacking.any(axis=0)).tolist()
        self.asked = self._choice = read_choice(method, study.columns)
        if any(set(term.factors) & set(self.targets) for term in study.design.terms):
            keeper = _term_keeper(study)
            named = tuple((positions, given or keeper) for positions, given in self.asked.named)
            self._choice = Choice(self.asked.general or keeper, named)
        label = study.outcome.label
        self._models_outcome = any(m.without(label) is not m for m in self._choice.methods())

    @cached_property
    def asked_without_outcome(self) -> Choice:
        """The methods that were asked for, as they are in a table without the outcome."""
        return self.asked.map(lambda method: method.without(self.study.outcome.label))

    @cached_property
    def clustering(self) -> Clustering | None:
        """The patients' clusters, if they have any."""
        clusters = self.study.clusters
        return None if clusters is None else Clustering.of(clusters.codes, self.study.covariates)

    @cached_property
    def wild(self) -> dict[int, Ints]:
        """By covariate that has wild values, their rows."""
        return {} if self._version_1 else find_wild(self.study.covariates, self.study.columns)

    @cached_property
    def covariates(self) -> Floats:
        """The covariates as models see them: with their cluster's values, and none wild."""
        values = self.study.covariates
        if self.wild:
            values = replace_wild(values, self.study.columns, self.wild)
        return values if self.clustering is None else self.clustering.spread(values)

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        """The covariates, the outcome's columns, and the terms of complete covariates."""
        outcome, names = self.study.outcome, self.study.design.names
        labels = [outcome.label]
        if outcome.kind == "survival" and not self._models_outcome:
            labels.append(outcome.event)
        labels += [("term", names[i]) for i in self._known_terms]
        return (*self.study.columns, *(Column(label, "numeric") for label in labels))

    @cached_property
    def _known_terms(self) -> list[int]:
        design = self.study.design
        mains = sum(len(c.levels) - 1 if c.levels else 1 for c in self.study.columns)
        terms = () if self._models_outcome else range(mains, len(design.names))
        return [i for i in terms if set(design.sources[i]).isdisjoint(self.targets)]

    @cached_property
    def _outcome(self) -> Floats:
        return outcome_columns(self.study, self._models_outcome)

    def values(self, rows: Ints) -> Floats:
        """Return some of the study's rows, with NaN for missing."""
        values = np.empty((len(rows), len(self.columns)), order="F")
        p, known = len(self.study.columns), self._known_terms
        values[:, :p] = take_rows(self.covariates, rows)
        values[:, p : len(self.columns) - len(known)] = self._outcome[rows]
        for part in chunks(len(rows) if known else 0, len(self.study.design.names)):
            matrix = self.study.design.matrix(np.nan_to_num(values[part, :p]))
            values[part, -len(known) :] = matrix[:, known]
        return values

    def thin(self, rows: Ints, number: int) -> Ints:
        """Take at most about `MOST_ROWS` of `rows`, with some that have each rarely known cell."""
        if len(rows) <= MOST_ROWS:
            return rows
        rng = stream(self._seed, THINNING_STREAM, number)
        kept = [rng.choice(rows, MOST_ROWS, replace=False)]
        for cells in (*self.study.covariates.T[self.targets], self.study.outcome.values):
            if np.count_nonzero(~np.isnan(cells[kept[0]])) < MOST_ROWS // 100:
                kept.append(rng.permutation(rows[~np.isnan(cells[rows])])[: MOST_ROWS // 100])
        return np.unique(np.concatenate(kept))

    def validate(self) -> None:
        """Check what can be checked of the method when no covariate is missing."""
        block = Block(self.columns, (), ())
        for method in self.asked.methods():
            if method.analysis_outcome is not None:
                block.position(method.analysis_outcome, "outcome")
            parse_terms(method.analysis_terms, self.columns)
        if self.asked.named:
            self._plan(self._choice).steps(self.values(self.thin(self.assigned, 0)), [])

    @cached_property
    def parts(self) -> list[Part]:
        """One part for each arm that is large enough, and one for all the others."""
        study, plan = self.study, self._plan(self._choice)
        steps = _checked_steps(plan, self.values(self.thin(self.assigned, 0)), self.incomplete)
        small = [arm for arm in range(len(study.arms)) if self._is_small(arm)]
        parts = [
            Part(label, (arm,), np.flatnonzero(study.arm == arm), plan, steps)
            for arm, label in enumerate(study.arms.labels)
            if arm not in small
        ]
        return [*parts, self._shared_part(small)] if small else parts

    def group(self, part: Part, rows: Ints) -> Group:
        """Return some or all of a part's rows, ready to impute."""
        values = part.extend(self.values(rows), self.study.arm[rows])
        return Group(part.label, values, part.plan, part.steps, self.study.cluster_of(rows))

    def new_patients(self, values: Floats) -> Group:
        """Return the group whose models draw a covariate from the others alone."""
        plan = Plan(self.study.columns, self.asked_without_outcome, _default, lenient=True)
        return Group(None, values, plan, plan.steps(values, self.targets))

    def events(self) -> Counter[Event]:
        """Log the arms that share strength, and the columns that the method does not suit."""
        events = cluster_events(self.parts[0].plan, self.targets)
        for part in self.parts:
            if len(part.plan.columns) > len(self.columns):
                message = (
                    "The arm has too few observed values for its own model, so it shares one "
                    "with the other arms, with interactions between arm and predictors."
                )
                labels = (self.study.arms.labels[arm] for arm in part.arms)
                events.update(Event(label, None, "shared", message) for label in labels)
        general, named = self.asked.general, {p for own, _ in self.asked.named for p in own}
        for step in self.parts[0].steps if general else ():
            position = step.block.targets[0]
            if position in {*self.targets} - named and not isinstance(step.method, type(general)):
                message = f"It was imputed by {type(step.method).__name__}, which suits it."
                events[Event(None, step.label, "method", message)] = 1
        return events

    def notes(self) -> tuple[str, ...]:
        """Name the covariates that an arm hardly has, and those whose terms are not preserved."""
        notes = self._lost_terms()
        sizes = np.bincount(self.study.arm[self.assigned], minlength=len(self.study.arms))
        small = np.array([self._is_small(arm) for arm in range(len(sizes))])
        for position, counts in zip(self.targets, self._observed.T, strict=True):
            rare = small & (counts < _MOSTLY_KNOWN * sizes)
            if rare.any():
                arms = listing(self.study.arms.labels[arm] for arm in np.flatnonzero(rare))
                notes.append(
                    f"The covariate {self.columns[position].label!r} is known for too few patients "
                    f"of arm {arms} to be imputed from that arm alone. The shared model "
                    "understates how it modifies the effect. Use fewer covariates, or leave it out."
                )
        return tuple(notes)

    def _lost_terms(self) -> list[str]:
        factors = {position for term in self.study.design.terms for position in term.factors}
        lost = {
            position
            for part in self.parts
            for step in part.steps
            if step.method.analysis_outcome is None
            for position in factors.intersection(step.block.targets, self.targets)
        }
        if not lost:
            return []
        return [
            f"The covariate {listing(self.columns[position].label for position in sorted(lost))} "
            "is "
            "imputed by a method that does not preserve its terms, which pulls their coefficients "
            "towards zero. covariate_method='auto' preserves them if every arm has observed values."
        ]

    @cached_property
    def incomplete(self) -> list[int]:
        """The columns that an assigned patient lacks: the targets, and perhaps the outcome's."""
        lost = not self.study.observed[self.assigned].all()
        outcome = range(len(self.study.columns), len(self.columns) - len(self._known_terms))
        return [*self.targets, *(outcome if lost else ())]

    @cached_property
    def _observed(self) -> Ints:
        """By arm and target, how many values are known."""
        arm, k = self.study.arm, len(self.study.arms)
        known = (~np.isnan(self.study.covariates[:, p]) & (arm != NO_ARM) for p in self.targets)
        return np.column_stack([np.bincount(arm[rows], minlength=k) for rows in known])

    def _is_small(self, arm: int) -> bool:
        width = sum(max(1, len(column.levels) - 1) for column in self.columns)
        # An analysis model belongs to one arm, so it is given up only when nothing else works.
        needed = FEWEST_OBSERVED if self._models_outcome else width + max(_SPARE_ROWS, width // 2)
        counts = self._observed[arm]
        incomplete = counts < np.count_nonzero(self.study.arm == arm)
        return bool((incomplete & (counts < needed)).any())

    def _plan(self, choice: Choice) -> Plan:
        auxiliary = tuple(range(len(self.study.columns), len(self.columns)))
        return Plan(
            self.columns,
            choice,
            _default,
            auxiliary=auxiliary,
            lenient=True,
            clustering=self.clustering,
        )

    def _shared_part(self, small: list[int]) -> Part:
        arms, own = self.study.arms, np.isin(self.study.arm, small)
        borrowed = self.thin(self.assigned[~own[self.assigned]], 1)
        rows = np.union1d(np.flatnonzero(own), borrowed)
        choice = self.asked_without_outcome
        outcome = range(len(self.study.columns), len(self.columns) - len(self._known_terms))
        plan = with_arm_interactions(self._plan(choice), self.values(rows), outcome, arms, small)
        labels = tuple(arms.labels[arm] for arm in small)
        part = Part(labels if small[1:] else labels[0], tuple(small), rows, plan, ())
        steps = _checked_steps(plan, self.group(part, rows).values, self.incomplete)
        if not self._version_1:
            steps = with_arm_spreads(steps, len(self.columns), len(arms))
        return replace(part, steps=steps)


def _checked_steps(plan: Plan, values: Floats, targets: list[int]) -> tuple[Step, ...]:
    """Let columns that the general method does not suit go to their default, unless all do."""
    steps = plan.steps(values, targets)
    if any(step.method is plan.choice.general for step in steps):
        return steps
    return replace(plan, lenient=False).steps(values, targets)


def _default(block: Block, values: Floats) -> Method:
    method = default_method(block, values)
    numeric = block.columns[block.targets[0]].kind == "numeric"
    return ResidualMatching() if numeric and isinstance(method, PMM) else method


def _term_keeper(study: Study) -> Method:
    from itecausal.imputation.methods.smcfcs.method import SMCFCS

    terms: list[Any] = []
    for term in study.design.terms:
        labels = tuple(study.columns[position].label for position in term.factors)
        terms.append(f"spline({labels[0]}, {term.spline_df})" if term.spline_df else labels)
    return SMCFCS(study.outcome.label, terms)
