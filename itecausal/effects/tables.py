"""Arrays of results turned into tables on the user's index."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from itecausal.data.arms import Arms
from itecausal.data.validation import check_level, check_number
from itecausal.errors import SettingError
from itecausal.numerics.arrays import Floats

Contrasts = Sequence[tuple[int, int]]


def contrast_table(
    index: pd.Index, arms: Arms, contrasts: Contrasts, names: Sequence[Hashable], values: Floats
) -> pd.DataFrame:
    """Lay out values (contrasts, names, rows) with each row's contrasts together."""
    arm, versus = np.transpose(contrasts)
    return _table(index, arms, {"arm": arm, "versus": versus}, names, values)


def arm_table(
    index: pd.Index, arms: Arms, positions: ArrayLike, names: Sequence[Hashable], values: Floats
) -> pd.DataFrame:
    """Lay out values (positions of arms, names, rows) with each row's arms together."""
    return _table(index, arms, {"arm": positions}, names, values)


def _table(
    index: pd.Index,
    arms: Arms,
    positions: dict[str, ArrayLike],
    names: Sequence[Hashable],
    values: Floats,
) -> pd.DataFrame:
    labels: dict[Hashable, ArrayLike] = {
        name: arms.named(np.tile(own, len(index))) for name, own in positions.items()
    }
    columns = {name: values[:, position].T.ravel() for position, name in enumerate(names)}
    return pd.DataFrame(
        {**labels, **columns},
        index=index.repeat(len(values)) if len(values) > 1 else index,
        copy=False,
    )


def interval_ends(level: float) -> tuple[float, float]:
    """Return the probabilities at the ends of an equal-tailed interval."""
    tail = (1 - check_level(level)) / 2
    return tail, 1 - tail


def check_margin(margin: float) -> float:
    """Return `margin` if it can be a smallest relevant effect."""
    if check_number(margin, "margin") < 0:
        raise SettingError(
            f"margin={margin!r} is negative. Give the size of the smallest effect that matters; "
            "higher_is_better sets its direction."
        )
    return float(margin)
