"""The regression of each visit on the covariates and the visits before it."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.data.columns import Column
from itecausal.data.design import build_design
from itecausal.data.study import Study
from itecausal.imputation.study.covariates import CovariateImputations, impute_covariates
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import seed_from, stream
from itecausal.outcomes.protocol import ChosenOutcome, FittedOutcome, TrainingData
from itecausal.outcomes.registry import resolve_model

_GAPS, _MODELS = range(2)


class VisitModels:
    """A study's visits, with the outcome as the last, and the default outcome model of each.

    Gaps before a patient's last visit, and missing covariates, are missing at random. They come
    from `chains` runs of the chained equations, which see every visit.

    Attributes
    ----------
    values
        Rows by visits, with NaN for missing.
    attended
        For each row, the number of visits up to and including its last.
    """

    def __init__(
        self, study: Study, method: Any, chains: int, iterations: int, seed: int, n_jobs: int | None
    ) -> None:
        self._study, self._seed, self.chains = study, seed, chains
        self.labels, self.values, self.notes = _informative_visits(study)
        seen = ~np.isnan(self.values)
        self.attended = (seen * np.arange(1, len(self.labels) + 1)).max(axis=1)
        self._centre, self._scale = np.nanmean(self.values, axis=0), np.nanstd(self.values, axis=0)
        gaps = ~seen & (np.arange(len(self.labels)) < self.attended[:, None])
        self._first_gap = np.where(gaps.any(axis=1), gaps.argmax(axis=1), len(self.labels))
        self._lacking = (study.incomplete | gaps.any(axis=1)) & (study.arm != NO_ARM)
        self._filled: CovariateImputations | None = None
        if self._lacking.any():
            own_seed = seed_from(stream(seed, _GAPS))
            self._filled = impute_covariates(
                self._wide, method, m=chains, iterations=iterations, seed=own_seed, n_jobs=n_jobs
            )

    def draw_known(self, rows: Ints, size: int) -> tuple[Floats, Floats]:
        """Return the covariates and the earlier visits of `rows`, each as (rows, size, columns).

        Draw j continues chain j % chains. Visits after a patient's last are not to be used.
        """
        draws = np.repeat(self._wide.covariates[rows][:, None], size, axis=1)
        if self._filled and (own := self._lacking[rows]).any():
            draws[own] = self._filled.draw_study(self._wide, rows[own], size)
        count = len(self._study.columns)
        return draws[..., :count], draws[..., count:]

    def design(self, covariates: Floats, earlier: Floats) -> Floats:
        """Add the `earlier` visits to the covariates' model matrix."""
        count = earlier.shape[-1]
        return np.concatenate(
            [covariates, (earlier - self._centre[:count]) / self._scale[:count]], axis=-1
        )

    def fit(self, visit: int, draws: int) -> list[FittedOutcome]:
        """Fit a visit's model in each chain, with `draws` for each; once if the chains agree."""
        study, y = self._study, self.values[:, visit]
        rows = np.flatnonzero(~np.isnan(y) & (study.arm != NO_ARM))
        differ = (study.incomplete[rows] | (self._first_gap[rows] < visit)).any()
        count, model = len(study.columns), resolve_model(None)
        fits: list[FittedOutcome] = []
        for chain in range(self.chains if differ else 1):
            known = self._wide.covariates
            if differ and self._filled:
                known = self._filled.completed(self._wide, chain)
            covariates = study.design.matrix(known[rows, :count])
            data = TrainingData(
                design=self.design(covariates, known[rows, count : count + visit]),
                names=(*study.design.names, *map(str, self.labels[:visit])),
                arm=study.arm[rows],
                arms=study.arms.labels,
                y=y[rows],
                censored=np.zeros(len(rows), dtype=bool),
                outcome=replace(study.outcome, label=self.labels[visit], values=y),
                cluster=study.cluster_of(rows),
                sources=(*study.design.sources, *((count + j,) for j in range(visit))),
            )
            rng = stream(self._seed, _MODELS, visit, chain)
            fits.append(model.fit(data, draws if differ else draws * self.chains, rng, 1))
            if not chain and isinstance(fits[0], ChosenOutcome):
                model = fits[0].refit_model()
        return fits

    @cached_property
    def _wide(self) -> Study:
        """The study with its earlier visits as further covariates."""
        study = self._study
        columns = (*study.columns, *(Column(label, "numeric") for label in self.labels[:-1]))
        coded = np.asfortranarray(np.hstack([study.covariates, self.values[:, :-1]]))
        design = build_design(coded, columns, study.design.terms)
        return replace(study, columns=columns, covariates=coded, design=design, visits=None)


def _informative_visits(study: Study) -> tuple[list[Any], Floats, tuple[str, ...]]:
    """Return the visits' labels and values, without those that no model could be fitted to."""
    labels, columns, notes = [], [], []
    visits = zip(study.visits.labels, study.visits.values.T, strict=True) if study.visits else ()
    for label, values in visits:
        by_arm = [values[(study.arm == arm) & ~np.isnan(values)] for arm in range(len(study.arms))]
        if min(map(len, by_arm)) < 2:
            notes.append(
                f"The visit {label!r} was set aside, as some arm has fewer than two values of it. "
                "Leave it out to silence this."
            )
        elif np.ptp(np.concatenate(by_arm)) == 0:
            notes.append(
                f"The visit {label!r} is constant and was set aside. Leave it out to silence this."
            )
        else:
            labels.append(label)
            columns.append(values)
    outcome = study.outcome
    return [*labels, outcome.label], np.column_stack([*columns, outcome.values]), tuple(notes)
