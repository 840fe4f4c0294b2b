import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from itecausal.data.study import prepare_study
from itecausal.inference.folds import assign_folds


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
