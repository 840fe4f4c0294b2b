"""The choice between summaries by formula and by simulation."""

from itecausal.effects.coupling.closed_form import NORMAL_DF, NormalCoupling
from itecausal.effects.coupling.probit.arm_tables import arm_tables
from itecausal.effects.coupling.probit.many_values import ManyValuesCoupling
from itecausal.effects.coupling.simulated import ScoreCoupling
from itecausal.effects.fit import Fit
from itecausal.effects.patients import PatientBatch
from itecausal.effects.rho import Rho

Coupling = NormalCoupling | ScoreCoupling

# Sizes that keep a batch's arrays, of patients by nodes or draws, to a few megabytes.
SIMULATED_ROWS = 128
_MANY_VALUES_ROWS = 256
_TABULATED_ROWS = 512
_MIXTURE_ROWS = 1024
_NORMAL_ROWS = 16_384
# With fewer patients, the errors of rough results would not cancel in a sum.
_MANY = 16


def couple(batch: PatientBatch, rough: bool = False) -> Coupling:
    """Return what joins the arms of this batch's outcome model; see `ScoreCoupling`."""
    if batch.fit.normal:
        return NormalCoupling(batch)
    kind = ManyValuesCoupling if batch.complete and arm_tables(batch.fit) else ScoreCoupling
    return kind(batch, rough and len(batch.y) >= _MANY)


def batch_size(fit: Fit, *rhos: Rho) -> int:
    """Return how many patients to couple at a time."""
    if fit.lean and fit.study.outcome.kind == "binary" and len(fit.study.arms) == 2:
        return _TABULATED_ROWS
    if arm_tables(fit):
        return _MANY_VALUES_ROWS
    if not fit.normal or any(rho.matrix is None for rho in rhos):
        return SIMULATED_ROWS
    return _NORMAL_ROWS if fit.pooled_df.min() >= NORMAL_DF else _MIXTURE_ROWS
