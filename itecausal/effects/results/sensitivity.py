"""The sweep over rho."""

from collections.abc import Sequence
from functools import partial
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.arms import NO_ARM
from itecausal.effects.coupling.choose import SIMULATED_ROWS, batch_size, couple
from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes
from itecausal.effects.fit import PROBING
from itecausal.effects.patients import PatientBatch, Patients
from itecausal.effects.results.recommendation import tipping_points
from itecausal.effects.results.variance_and_bounds import (
    idiosyncratic_variance,
    makarov_bounds,
    probe,
    systematic_variance,
)
from itecausal.effects.rho import Rho
from itecausal.effects.rule import Rule
from itecausal.effects.tables import Contrasts, contrast_table, interval_ends
from itecausal.errors import DataError
from itecausal.numerics.arrays import Floats
from itecausal.numerics.parallel import stream

_LEAN_PROBE_ROWS = 1_000


class Sensitivity:
    """How the results depend on rho, from `SPC.sensitivity`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row per value of rho and contrast.

        - ``scenario`` numbers the values of rho; ``rho`` is the correlation of the two arms.
        - ``sd_effect`` is the SD of individual effects. Its square is the sum of the squares of
          ``sd_systematic`` (explained by covariates; the same at every rho) and
          ``sd_idiosyncratic``.
        - ``share_benefit`` and ``share_harm`` are the expected shares of these patients whose
          effect passes the margin, each with a ``_lower`` and an ``_upper`` limit.
        - ``bound_lower`` and ``bound_upper`` are the outer limits of `bounds`.
        - ``recommended`` counts the patients for whom ``arm`` is recommended, and
          ``recommendations_changed`` those whose recommendation, among all arms, differs from
          that at the model's own rho.
    bounds : pandas.DataFrame
        Makarov's bounds on the share helped, which hold under any dependence between the arms
        given the covariates: ``lower`` and ``upper``, and ``lower_limit`` and ``upper_limit``,
        which add the uncertainty of the fit.
    notes : tuple of str
        Which results cannot depend on rho, so that their steadiness is no finding.
    """

    def __init__(
        self,
        patients: Patients,
        rule: Rule,
        rho: Rho,
        grid: Sequence[Rho],
        contrasts: Contrasts,
        level: float,
    ) -> None:
        ends = interval_ends(level)
        if not len(patients):
            raise DataError("The data have no rows, so there are no shares to sweep.")
        self._patients, self._rule, self._rho, self._grid = patients, rule, rho, grid
        sweep = partial(_sweep, rule, rho, grid, contrasts)
        totals = patients.map(sweep, batch_size(patients.fit, rho, *grid))
        harm, benefit, *noise, recommended, changed = np.sum([sums for _, sums in totals], axis=0)
        shares = np.array([harm, benefit]) / len(patients)
        deviations = _share_deviations(patients, rule, grid, contrasts, np.array(noise))
        offsets = np.quantile(deviations, ends, axis=-1)
        lower = np.clip(shares + offsets[0], 0, shares)
        upper = np.clip(shares + offsets[1], shares, 1)

        systematic = systematic_variance(patients, contrasts)
        idiosyncratic = idiosyncratic_variance(patients, grid, contrasts)
        bounds = makarov_bounds(patients, contrasts, rule.sign, rule.margin, level)
        columns = {
            "rho": [[value.between(*contrast) for contrast in contrasts] for value in grid],
            "sd_effect": np.sqrt(systematic + idiosyncratic),
            "sd_systematic": np.sqrt(systematic),
            "sd_idiosyncratic": np.sqrt(idiosyncratic),
            "share_benefit": shares[1],
            "share_benefit_lower": lower[1],
            "share_benefit_upper": upper[1],
            "share_harm": shares[0],
            "share_harm_lower": lower[0],
            "share_harm_upper": upper[0],
            "bound_lower": bounds[2],
            "bound_upper": bounds[3],
            "recommended": recommended,
            "recommendations_changed": changed,
        }
        values = np.transpose(np.broadcast_arrays(*columns.values()), (2, 0, 1))
        scenarios = pd.RangeIndex(len(grid), name="scenario")
        table = contrast_table(scenarios, rule.arms, contrasts, list(columns), values)
        table.insert(0, "rho", table.pop("rho"))
        self.table = table.reset_index().astype(
            {"recommended": int, "recommendations_changed": int}
        )
        names = ["lower", "upper", "lower_limit", "upper_limit"]
        limits = contrast_table(pd.RangeIndex(1), rule.arms, contrasts, names, bounds.T[..., None])
        self.bounds = limits.reset_index(drop=True)
        self.notes = _notes(patients, rule)

    def tipping_points(self) -> pd.DataFrame:
        """Find the rho at which each patient's recommendation changes.

        The search covers the whole span of the sweep, not only its grid, and starts at the
        model's rho (at the sweep's lowest if that is a matrix or a distribution).

        Returns
        -------
        pandas.DataFrame
            One row per patient: the starting ``rho``, the arm ``recommended`` there, the nearest
            ``tipping_rho`` and the arm that it ``switches_to``. The last two are missing for a
            patient whose recommendation never changes.
        """
        return tipping_points(self._patients, self._rule, self._rho, self._grid)

    def plot(self, *, ax: Any = None, contrast: Any = None) -> Any:
        """Draw the share helped against rho, with its interval and its bounds.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        contrast : (arm, versus), optional
            One of the sweep's contrasts; all of them by default.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from itecausal.reporting.plots import sweep

        return sweep(self, ax=ax, contrast=contrast)

    def __repr__(self) -> str:
        return "\n".join([self._headline.to_string(index=False), *self.notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return self._headline.to_html(index=False) + notes

    @property
    def _headline(self) -> pd.DataFrame:
        shown = ["rho", "arm", "versus", "sd_effect", "share_benefit", "share_harm"]
        return self.table[[*shown, "recommendations_changed"]].round(3)


def _notes(patients: Patients, rule: Rule) -> tuple[str, ...]:
    notes = ["The average effect and sd_systematic cannot depend on rho."]
    if rule.min_probability is None and (patients.seen_arm == NO_ARM).all():
        notes.append(
            "These patients have no observed outcome, so their expected effects and their "
            "recommendations cannot depend on rho either. Only the spread and the shares do."
        )
    return tuple(notes)


def _sweep(
    rule: Rule, rho: Rho, grid: Sequence[Rho], contrasts: Contrasts, batch: PatientBatch
) -> Floats:
    """Sum over a batch: the chances, their Bernoulli variances, and the counts of decisions."""
    coupling = couple(batch, rough=rule.min_probability is None)
    reference = rule.choose(rule.evidence(coupling, rho))
    sums = []
    for value in grid:
        effects = {contrast: coupling.effect(value, *contrast) for contrast in contrasts}
        choice = rule.choose(rule.evidence(coupling, value, effects))
        changed = np.count_nonzero(choice != reference)
        for (arm, _), effect in effects.items():
            chances = effect.tails(rule.margin)[:: rule.sign]
            totals = [chance.sum() for chance in chances]
            noise = [total - chance @ chance for total, chance in zip(totals, chances, strict=True)]
            sums.append([*totals, *noise, np.count_nonzero(choice == arm), changed])
    return np.transpose(sums).reshape(-1, len(grid), len(contrasts))


def _share_deviations(
    patients: Patients, rule: Rule, grid: Sequence[Rho], contrasts: Contrasts, noise: Floats
) -> Floats:
    """Draw how far the true shares harmed and helped lie from their expected values.

    A subset would overstate the patients' own noise. Its scores are therefore held fixed across
    the parameter draws, and the noise of the whole batch is added by formula.
    """
    lean = patients.fit.lean and not patients.fit.normal
    subset = probe(patients, _LEAN_PROBE_ROWS) if lean else probe(patients)
    whole = len(subset) == len(patients)
    work = partial(_count_by_draw, rule, grid, contrasts, whole)
    shares = np.sum([counts for _, counts in subset.map(work, SIMULATED_ROWS)], axis=0) / len(
        subset
    )
    deviations = shares - shares.mean(axis=-1, keepdims=True)
    if whole:
        return deviations
    jitter = stream(patients.fit.seed, PROBING, 0).standard_normal(shares.shape[-1])
    return deviations + np.sqrt(np.maximum(noise, 0))[..., None] / len(patients) * jitter


def _count_by_draw(
    rule: Rule, grid: Sequence[Rho], contrasts: Contrasts, fresh_noise: bool, batch: PatientBatch
) -> Floats:
    outcomes = PotentialOutcomes(batch, batch.fit.summary_draws)
    patients, draws = outcomes.shape
    rho_uniforms = stream(batch.fit.seed, PROBING, 1).random(draws)
    rng = stream(batch.fit.seed, PROBING, 2, int(batch.positions[0]))
    shape = (patients, draws if fresh_noise else 1)
    noise, seen = rng.standard_normal((len(rule.arms), *shape)), outcomes.given(rng.random(shape))
    counts = np.empty((2, len(grid), len(contrasts), draws))
    for row, rho in enumerate(grid):
        drawn = outcomes.draw(rho.at(rho_uniforms), noise, seen)
        for column, contrast in enumerate(contrasts):
            better, worse = contrast[:: rule.sign]
            gain = drawn[better] - drawn[worse]
            counts[0, row, column] = (gain < -rule.margin).sum(axis=0, dtype=np.int32)
            counts[1, row, column] = (gain > rule.margin).sum(axis=0, dtype=np.int32)
    return counts
