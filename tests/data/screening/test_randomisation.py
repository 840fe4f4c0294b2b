import numpy as np
import pandas as pd
import pytest

from itecausal.data.screening.randomisation import unit_of_randomisation


@pytest.mark.parametrize("clusters", [6, 40])
def test_the_coarsest_column_within_arms_is_found_whatever_its_name(clusters):
    rng = np.random.default_rng(0)
    group = rng.integers(clusters, size=400)
    table = pd.DataFrame({"fine": 2 * group + rng.integers(2, size=400), "g": group})
    arm = group % 2
    arm[0] = 1 - arm[0]
    assert unit_of_randomisation(table, arm) == ("g", clusters)


def test_a_trial_of_single_patients_raises_no_alarm():
    rng = np.random.default_rng(0)
    for size in rng.integers(12, 300, 60):
        arm = (rng.random(size) < rng.uniform(0.2, 0.8)) * 1
        table = pd.DataFrame({f"site{k}": rng.integers(k, size=size) for k in (4, 10, 50, 500)})
        table = table.assign(
            label=arm,
            dose=10 * arm + rng.integers(4, size=size),
            sessions=arm * rng.integers(1, 9, size),
            therapist=np.where(arm, rng.integers(8, size=size), np.nan),
        )
        assert unit_of_randomisation(table, arm) is None
