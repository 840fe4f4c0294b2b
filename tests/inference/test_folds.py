import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from itecausal.data.study import prepare_study
from itecausal.inference.folds import assign_folds, deal_folds, thin_rows


@given(st.integers(0, 10**6), st.integers(2, 10))
def test_folds_share_out_each_arms_events_and_missing_outcomes(seed, folds):
    rng = np.random.default_rng(seed)
    y = np.r_[0, 1, 1, rng.choice([0, 1, np.nan], 87, p=[0.8, 0.1, 0.1])]
    data = pd.DataFrame({"y": y, "arm": np.arange(90) % 3})

    def deal(table, control):
        study = prepare_study(table, "y", "arm", None, control=control)
        return assign_folds(study, np.arange(90), folds, np.random.default_rng(seed))

    fold = deal(data, 0)
    counts = pd.crosstab([data.arm, data.y.fillna(-1)], fold)
    assert counts.shape[1] == folds
    assert (counts.max(axis=1) - counts.min(axis=1)).max() <= 1
    assert (deal(data.assign(arm=data.arm.map(dict(enumerate("cab")))), "c") == fold).all()


@given(st.integers(0, 10**6), st.integers(6, 30), st.integers(2, 10), st.booleans())
def test_folds_keep_clusters_whole_and_leave_every_arm_to_train_on(seed, clusters, folds, within):
    rng = np.random.default_rng(seed)
    cluster = 2 * np.repeat(np.arange(clusters), rng.integers(3, 20, clusters))
    arm = (np.arange(len(cluster)) if within else cluster) % 3
    fold = deal_folds(arm, folds, rng, cluster)
    assert (pd.Series(fold).groupby(cluster).nunique() == 1).all()
    assert set(fold) == set(range(min(folds, clusters)))
    assert all(set(arm[fold != k]) == {0, 1, 2} for k in set(fold))


def test_thinning_spares_the_small_arm():
    arm = np.repeat([0, 1, 2], [500, 10, 100])
    rows = thin_rows(np.arange(610), arm, 100, np.random.default_rng(0))
    assert np.bincount(arm[rows]).tolist() == [45, 10, 45]
    assert (np.diff(rows) > 0).all()
