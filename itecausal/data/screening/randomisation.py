"""Columns that look like the unit of randomisation: all their patients share an arm."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from itecausal.numerics.arrays import Ints

_CLUSTER_NAME = re.compile(
    r"clus|site|cent(?:er|re)|clinic|hosp|school|class|practice|village|ward|unit|communit"
    r"|house|family|facility|district|provider|doctor|therapist|home|team",
    re.IGNORECASE,
)
# These follow from the arm.
_TREATMENT_NAME = re.compile(
    r"dos(?:e|age)|^(?:act)?arm|^trt|regimen|batch|lot\b|kit", re.IGNORECASE
)
_FEWEST_NAMED, _FEWEST_UNNAMED = 4, 6
# A few patients of a cluster may be recorded in the other arm.
_LEAST_AGREEMENT = 0.95
_LOG_CHANCE = np.log(1e-6)


def unit_of_randomisation(data: pd.DataFrame, arm: Ints) -> tuple[Hashable, int] | None:
    """Return the likeliest such column and its number of groups; `arm` is negative if missing."""
    found = []
    for position, (name, values) in enumerate(data.items()):
        named = _CLUSTER_NAME.search(str(name)) is not None
        measured = values.dtype.kind == "f" and (values.iloc[:1000] % 1 > 0).any()
        if measured or (not named and _TREATMENT_NAME.search(str(name))):
            continue
        groups = _groups_within_arms(pd.factorize(values)[0], arm)
        if groups >= (_FEWEST_NAMED if named else _FEWEST_UNNAMED):
            # Classes within randomised schools share an arm too, so the coarsest is the unit.
            found.append((not named, groups, position, name))
    if not found:
        return None
    _, groups, _, name = min(found)
    return name, groups


def _groups_within_arms(codes: Ints, arm: Ints) -> int:
    """Count the groups if they lie within arms more than chance allows, with two in every arm."""
    known, arms = (codes >= 0) & (arm >= 0), int(arm.max()) + 1
    if known.sum() <= (arm >= 0).sum() / 2:
        return 0
    table = np.bincount(codes[known] * arms + arm[known], minlength=(codes.max() + 1) * arms)
    table = table.reshape(-1, arms)
    groups, shared = int(table.any(axis=1).sum()), table[table.sum(axis=1) > 1]
    fellows = int(shared.sum()) - len(shared)
    if shared.sum() < known.sum() / 2 or not fellows:
        return 0
    agreeing = int(shared.max(axis=1).sum()) - len(shared)
    chance = float(((table.sum(axis=0) / table.sum()) ** 2).sum())
    in_each_arm = np.bincount(shared.argmax(axis=1), minlength=arms)
    if agreeing < _LEAST_AGREEMENT * fellows or in_each_arm.min() < 2:
        return 0
    return groups if agreeing * np.log(chance) < _LOG_CHANCE else 0
