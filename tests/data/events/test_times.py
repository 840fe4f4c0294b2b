import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from itecausal.errors import OutcomeError
from tests.data.tables import study

TABLE = pd.DataFrame(
    {"arm": [0] * 5 + [1] * 5, "y": [1, 2, 3, 3, 5] * 2, "e": [1, 0, 1, 0, 1, 1, 1, 0, 0, 0]}
)


def fitted(table, horizon=3):
    return study(table, (), event="e", horizon=horizon)


def test_counts_divide_each_arm_at_the_horizon():
    counts = fitted(TABLE).counts()
    assert counts[["events", "censored", "event_free"]].to_numpy().tolist() == [
        [2, 1, 2],
        [2, 0, 3],
    ]


@given(st.lists(st.integers(0, 2000), min_size=10, max_size=10))
@settings(max_examples=15, deadline=None, derandomize=True)
def test_times_that_differ_by_rounding_are_tied(starts):
    starts = np.array(starts) / 10
    outcome = fitted(TABLE.assign(y=(starts + TABLE["y"] / 10) - starts), 0.3).outcome
    assert len(np.unique(outcome.times)) == 4
    assert outcome.censored.tolist() == fitted(TABLE).outcome.censored.tolist()


def test_a_float32_time_can_be_the_horizon():
    table = TABLE.assign(y=np.float32([0.1, 0.2, 0.7, 0.7, 0.7] * 2))
    assert fitted(table, 0.7).outcome.censored.sum() == 1


def test_durations_count_in_days():
    table = TABLE.assign(y=pd.to_timedelta(TABLE["y"] * 24, unit="h"))
    assert_allclose(fitted(table).outcome.times, TABLE["y"])
    assert "days" in fitted(table).notes[0]
    found = fitted(table, pd.Timedelta(hours=72))
    assert (found.outcome.horizon, found.notes) == (3, ())
    with pytest.raises(OutcomeError, match="Subtract the date"):
        fitted(table.assign(y=pd.Timestamp("2024-01-01") + table["y"]))


@pytest.mark.parametrize("blank", ["y", "e"])
def test_censored_rows_need_a_time_and_a_code(blank):
    table = TABLE.astype({blank: float})
    with pytest.raises(OutcomeError, match="only patients with an event"):
        fitted(table.assign(**{blank: table[blank].where(table["e"] == 1)}))
    table.loc[1, blank] = np.nan
    assert "censored" in fitted(table).notes[0]
