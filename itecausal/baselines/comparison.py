"""SPC's average effects beside TMLE's."""

from typing import Any

import numpy as np
import pandas as pd

from itecausal.baselines.base import BaseTMLE
from itecausal.baselines.pooled import ESTIMATE
from itecausal.data.study import Study
from itecausal.data.validation import listing
from itecausal.errors import OutcomeError, SettingError, TreatmentError, warn


def compare(
    model: Any, tmle: BaseTMLE, *, contrast: Any = None, level: float = 0.95
) -> pd.DataFrame:
    """Put the average effects of SPC and TMLE side by side.

    Both use the same patients, so they should differ by well under a standard error. A larger
    gap suggests that SPC's outcome model is wrong.

    Parameters
    ----------
    model : SPC
    tmle : TMLE
        Both fitted, to the same outcome, horizon and arms.
    contrast : (arm, versus), optional
        By default each arm against the control of `model`.
    level : float
        The coverage of the intervals.

    Returns
    -------
    pandas.DataFrame
        ``arm, versus``; ``estimate, se, lower, upper`` after the prefixes ``spc_`` and ``tmle_``;
        and ``difference``, SPC's estimate minus TMLE's.
    """
    if not isinstance(tmle, BaseTMLE) or not hasattr(model, "ite"):
        raise SettingError(
            f"compare takes a fitted SPC and then a fitted TMLE, not {type(model).__name__} and "
            f"{type(tmle).__name__}."
        )
    study = model._fitted().study
    _check_comparable(study, tmle._fitted().study)
    labels = study.arms.labels
    pairs = [(labels[arm], labels[versus]) for arm, versus in study.arms.contrasts(contrast)]
    ours = model.ate(contrast=contrast, level=level).reset_index(drop=True)
    theirs = pd.concat([tmle.ate(pair, level) for pair in pairs], ignore_index=True)
    sides = ours[ESTIMATE].add_prefix("spc_"), theirs[ESTIMATE].add_prefix("tmle_")
    table = pd.concat([ours[["arm", "versus"]], *sides], axis=1)
    return table.assign(difference=table["spc_estimate"] - table["tmle_estimate"])


def _check_comparable(spc: Study, tmle: Study) -> None:
    first, second = spc.outcome, tmle.outcome
    for what in ("label", "event", "horizon"):
        if getattr(first, what) != getattr(second, what):
            raise OutcomeError(
                f"SPC was fitted with {'outcome' if what == 'label' else what}="
                f"{getattr(first, what)!r} and TMLE with {getattr(second, what)!r}, so their "
                "effects are not the same quantity. Fit both with the same arguments."
            )
    if spc.arms.column != tmle.arms.column or set(spc.arms.labels) != set(tmle.arms.labels):
        raise TreatmentError(
            f"SPC was fitted to the arms {listing(spc.arms.labels)} of {spc.arms.column!r} and "
            f"TMLE to {listing(tmle.arms.labels)} of {tmle.arms.column!r}. Fit both to the same."
        )
    values = [np.sort(study.outcome.values[study.observed]) for study in (spc, tmle)]
    if len(values[0]) != len(values[1]):
        warn(
            f"SPC was fitted to {len(values[0]):,} patients with an outcome and TMLE to "
            f"{len(values[1]):,}, so they may differ for that reason alone."
        )
        if first.kind == second.kind or np.isclose(np.ptp(values[0]), np.ptp(values[1])):
            return
    elif np.allclose(
        values[0] - values[0][0], values[1] - values[1][0], atol=1e-9 * np.ptp(values[0])
    ):
        return
    raise OutcomeError(
        f"The two fits hold different values of {first.label!r}: SPC's effects are in "
        f"{first.scale} and TMLE's in {second.scale}. Fit both to the same table, and code an "
        "outcome with two values as 0 and 1."
    )
