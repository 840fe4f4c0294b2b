"""Dropouts' outcomes, drawn one visit after another.

The reference-based assumptions are those of Carpenter, Roger and Kenward (2013). Under each, the
visits after dropout follow the control arm's distribution given a history. With m the patient's
means in their own arm, r those under the control, and k their last visit:

    copy reference       the history is what was seen;
    jump to reference    it is what was seen, less m - r;
    copy increments      as jump to reference, and m[k] - r[k] is added to the outcome.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.data.outcome import Outcome
from itecausal.data.study import Study
from itecausal.data.validation import suggestion
from itecausal.dropout.imputed import ImputedOutcomes
from itecausal.dropout.visit_models import VisitModels
from itecausal.errors import SettingError
from itecausal.numerics.arrays import Floats, Ints, chunks
from itecausal.numerics.parallel import stream
from itecausal.outcomes.protocol import FittedOutcome, Margin, NormalOutcome

ASSUMPTIONS = ("mar", "jump_to_reference", "copy_reference", "copy_increments")

_NOISE = 2
_CELLS_AT_ONCE = 2**22


def check_assumption(dropout: Any, outcome: Outcome) -> str:
    """Return the `dropout` argument if it suits the outcome."""
    if not isinstance(dropout, str) or dropout not in ASSUMPTIONS:
        raise SettingError(f"dropout={dropout!r} is not known. {suggestion(dropout, ASSUMPTIONS)}")
    if dropout != "mar" and outcome.kind != "numeric":
        raise SettingError(
            f"dropout={dropout!r} needs an outcome that is a number, and {outcome.label!r} is "
            f"{'a censored time' if outcome.kind == 'survival' else outcome.kind}. Leave dropout "
            "at 'mar', and see how much rests on that with dropout_sensitivity()."
        )
    return dropout


def impute_outcomes(
    study: Study,
    covariate_method: Any,
    assumption: str = "mar",
    *,
    imputations: int,
    iterations: int,
    seed: int,
    n_jobs: int | None,
    size: int | None = None,
) -> ImputedOutcomes | None:
    """Draw each dropout's outcome `size` times, a multiple of `imputations`.

    Returns None if the outcome model can do without: no outcome is missing, or there are no
    visits and the missing ones are missing at random.
    """
    rows = np.flatnonzero((study.arm != NO_ARM) & ~study.observed)
    if not len(rows) or (study.visits is None and assumption == "mar"):
        return None
    # Imputations come in antithetic pairs, which removes most of an average's Monte Carlo error.
    pairs, rounds = -(-imputations // 2), (size or imputations) // imputations
    models = VisitModels(study, covariate_method, max(pairs, 2), iterations, seed, n_jobs)
    first = 0 if assumption != "mar" else int(models.attended[rows].min())
    fits = {visit: models.fit(visit, 2 * rounds) for visit in range(first, len(models.labels))}
    sampler, rng = _Sampler(study, models, fits, assumption), stream(seed, _NOISE)

    values, cells = np.empty((len(rows), rounds, pairs, 2)), []
    width = 2 * rounds * pairs * (len(study.design.names) + len(models.labels))
    for part in chunks(len(rows), width, _CELLS_AT_ONCE):
        own = rows[part]
        coded, earlier = models.draw_known(own, rounds * models.chains)
        for pair in range(pairs):
            twice = np.arange(pair, coded.shape[1], models.chains).repeat(2)
            drawn = sampler.draw(own, pair, coded[:, twice], earlier[:, twice], rng)
            values[part, :, pair] = drawn.reshape(-1, rounds, 2)
        lacking = np.moveaxis(coded, 1, 2)[np.isnan(study.covariates[own])]
        cells.append(np.repeat(lacking.reshape(-1, rounds, models.chains), 2, axis=2))

    def flatten(draws: Floats) -> Floats:
        return draws[..., :imputations].reshape(len(draws), rounds * imputations)

    outcomes = flatten(values.reshape(len(rows), rounds, -1))
    covariates = flatten(np.concatenate(cells))
    return ImputedOutcomes(assumption, imputations, rows, outcomes, covariates, models.notes)


@dataclass(frozen=True, eq=False)
class _Sampler:
    study: Study
    models: VisitModels
    fits: dict[int, list[FittedOutcome]]
    assumption: str

    def draw(
        self, rows: Ints, chain: int, coded: Floats, earlier: Floats, rng: np.random.Generator
    ) -> Floats:
        """Return (rows, draws) outcomes, of which each odd draw mirrors the one before."""
        design, arm = self.study.design.matrix(coded), self.study.arm[rows]
        attended, patients = self.models.attended[rows], np.arange(len(rows))
        history = np.pad(earlier, ((0, 0), (0, 0), (0, 1)))
        followed, kept = arm, 0.0
        if self.assumption != "mar":
            followed = np.full(len(rows), self.study.arms.control)
        if self.assumption in ("jump_to_reference", "copy_increments"):
            lead = self._means(chain, design, arm) - self._means(chain, design, followed)
            history -= lead
            if self.assumption == "copy_increments":
                kept = lead[patients, :, attended - 1] * (attended > 0)[:, None]
        for visit in range(attended.min(), history.shape[2]):
            half = rng.standard_normal((len(rows), history.shape[1] // 2, 1))
            scores = (half * [1, -1]).reshape(len(rows), -1)
            margins = self._margins(visit, chain, design, history)
            drawn = np.array([margin.quantile(scores) for margin in margins])[followed, patients]
            history[attended <= visit, :, visit] = drawn[attended <= visit]
        outcomes = history[..., -1] + kept
        if isinstance(self.fits[history.shape[2] - 1][0], NormalOutcome):
            return outcomes
        seen = self.study.outcome.values
        return outcomes.clip(np.nanmin(seen), np.nanmax(seen))

    def _means(self, chain: int, design: Floats, arm: Ints) -> Floats:
        """Return the (rows, draws, visits) path that each row is expected to take under `arm`."""
        means = np.zeros((*design.shape[:2], len(self.models.labels)))
        for visit in range(means.shape[2] - 1):
            margins = self._margins(visit, chain, design, means)
            means[..., visit] = np.array([each.mean() for each in margins])[
                arm, np.arange(len(arm))
            ]
        return means

    def _margins(self, visit: int, chain: int, design: Floats, history: Floats) -> list[Margin]:
        fits, count = self.fits[visit], design.shape[1]
        draws = np.arange(count) + (chain * count if len(fits) == 1 else 0)
        whole = self.models.design(design, history[..., :visit])
        return fits[chain % len(fits)].margins(whole, draws, np.full(len(design), -1))
