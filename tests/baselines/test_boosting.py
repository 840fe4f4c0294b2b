import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor

from itecausal.baselines.boosting import boost


@pytest.mark.parametrize("patients", [500, 6000])
def test_the_trees_predict_as_well_as_scikit_learns(patients):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=(patients + 2000, 4)), np.ones(patients + 2000)])
    mean = 2 * (x[:, 0] > 0) * (x[:, 1] > 0.5) + x[:, 2] ** 2
    y = mean[:patients] + rng.normal(size=patients)
    theirs = HistGradientBoostingRegressor(
        max_iter=40, learning_rate=0.15, max_depth=3, max_bins=32
    )
    models = boost(x[:patients], y, rng), theirs.fit(x[:patients], y)
    ours, peer = (np.std(model.predict(x[patients:]) - mean[patients:]) for model in models)
    assert ours < 1.1 * peer
