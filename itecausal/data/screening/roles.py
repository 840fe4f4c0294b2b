"""The check that each column of a study has one role."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

from itecausal.data.limits import MAX_MODEL_COLUMNS, check_limit
from itecausal.errors import ColumnError


def check_roles(
    covariates: Sequence[Hashable],
    categorical: Sequence[Hashable],
    visits: Sequence[Hashable],
    roles: Mapping[str, Hashable],
) -> None:
    """Refuse a column in two roles; `roles` has the outcome, treatment, event and cluster."""
    check_limit(len(covariates), MAX_MODEL_COLUMNS, "covariates", "Use fewer.")
    named = {role: label for role, label in roles.items() if label is not None}
    for label in [*covariates, *categorical, *visits, *named.values()]:
        if not isinstance(label, Hashable):
            raise ColumnError(
                f"A column was given as a {type(label).__name__}. Give its name instead."
            )
    for role, label in named.items():
        # Whether the cluster may be a covariate depends on how the arms were assigned.
        if label in covariates and role != "cluster":
            raise ColumnError(
                f"The {role} column {label!r} is also among the covariates. Remove it there: "
                "covariates must be known before treatment."
            )
    for label in visits:
        if label in covariates:
            raise ColumnError(
                f"The visit {label!r} is also among the covariates. If it was measured before "
                "treatment, keep it only as a covariate; if after, only as a visit."
            )
        if label == roles["outcome"]:
            raise ColumnError(
                f"The outcome {label!r} is also among the visits. List only the earlier ones, "
                "from first to last."
            )
    for group in (covariates, [*visits, *named.values()]):
        for label, count in Counter(group).items():
            if count > 1:
                raise ColumnError(f"The column {label!r} is named {count} times. Give it one role.")
    for label in categorical:
        if label not in (*covariates, roles["treatment"], roles["cluster"]):
            raise ColumnError(
                f"{label!r} is declared categorical but is not a covariate. Add it to the "
                "covariates or remove the declaration."
            )
