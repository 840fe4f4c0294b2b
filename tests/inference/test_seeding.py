import numpy as np
import pytest
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GridSearchCV, KFold, RepeatedKFold, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeRegressor

from itecausal.inference.seeding import seeded_clone


@pytest.mark.parametrize(
    "learner",
    [
        LassoCV(cv=KFold(3, shuffle=True)),
        make_pipeline(StandardScaler(), LassoCV(cv=RepeatedKFold(n_splits=2, n_repeats=1))),
        GridSearchCV(
            Pipeline([("last", LassoCV())]), {"last": [ExtraTreeRegressor()]}, cv=ShuffleSplit(2)
        ),
    ],
)
def test_randomness_at_any_depth_is_seeded_in_the_copy_alone(learner):
    x, before = np.random.default_rng(0).normal(size=(90, 6)), repr(learner)
    first, again, other = (
        seeded_clone(learner, np.random.default_rng(seed)).fit(x[:60, 1:], x[:60, :2].sum(axis=1))
        for seed in (0, 0, 1)
    )
    assert (first.predict(x[60:, 1:]) == again.predict(x[60:, 1:])).all()
    assert repr(first) != repr(other)
    assert repr(learner) == before


def test_the_users_own_seed_is_kept():
    learner = LassoCV(cv=KFold(3, shuffle=True, random_state=7))
    assert seeded_clone(learner, np.random.default_rng(0)).cv.random_state == 7
