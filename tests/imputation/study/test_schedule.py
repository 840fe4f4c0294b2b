import numpy as np
import pandas as pd
import pytest

from itecausal.data.study import prepare_study
from itecausal.imputation.engine.run import Schedule
from itecausal.imputation.study import covariates
from itecausal.imputation.study.arm_tables import StudyTable
from itecausal.imputation.study.schedule import schedule


def study(correlation, share, rows=600):
    """Three covariates that are missing together, where the outcome is high."""
    rng = np.random.default_rng(4)
    common, own = rng.normal(size=(rows, 1)), rng.normal(size=(rows, 3))
    x = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own
    y = x.mean(axis=1) + rng.normal(size=rows)
    x[y + rng.normal(size=rows) > np.quantile(1.3 * y, 1 - share)] = np.nan
    table = pd.DataFrame(x, columns=list("abc")).assign(y=y, arm=np.arange(rows) % 2)
    return prepare_study(table, "y", "arm", list("abc"))


def planned(own):
    table = StudyTable(own, "auto", 0)
    return schedule(table.group(table.parts[0], table.parts[0].rows), 20, 10)


@pytest.mark.parametrize(("correlation", "share"), [(0.92, 0.1), (0.1, 0.75)])
def test_a_slow_chain_runs_as_asked(correlation, share):
    assert planned(study(correlation, share)) == Schedule.independent(20, 10)


def test_quick_chains_give_the_mean_and_the_variance_of_independent_ones(monkeypatch):
    own = study(0.5, 0.25)
    assert planned(own).chains == 4

    def means():
        imputed = covariates.impute_covariates(own, "auto", m=160, iterations=10, seed=1, n_jobs=1)
        return np.array([imputed.completed(own, k).mean() for k in range(160)])

    quick = means()
    monkeypatch.setattr(covariates, "schedule", lambda _, m, __: Schedule.independent(m, 4))
    apart = means()
    assert quick.mean() == pytest.approx(apart.mean(), abs=0.4 * apart.std())
    assert quick.std() == pytest.approx(apart.std(), rel=0.25)
    # Imputations k and k + 4 are neighbours in one chain.
    assert abs(np.corrcoef(quick[4:], quick[:-4])[0, 1]) < 0.4
