"""Arrays of results turned into tables on the user's index."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from itecausal.data.arms import Arms
from itecausal.data.validation import check_level, check_number
from itecausal.errors import SettingError
from itecausal.numerics.arrays import Floats

Contrasts = Sequence[tuple[int, int]]


def contrast_table(
    index: pd.Index, arms: Arms, contrasts: Contrasts, names: Sequence[str], values: Floats
) -> pd.DataFrame:
    """Lay out values (contrasts, names, rows) with each row's contrasts together."""
    arm, versus = np.tile(np.transpose(contrasts), len(index))
    columns = {name: values[:, position].T.ravel() for position, name in enumerate(names)}
    return pd.DataFrame(
        {"arm": arms.named(arm), "versus": arms.named(versus), **columns},
        index=index.repeat(len(contrasts)) if len(contrasts) > 1 else index,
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
