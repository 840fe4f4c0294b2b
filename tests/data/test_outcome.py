import numpy as np
import pandas as pd
import pytest

import itecausal as ic
from itecausal.data.outcome import read_outcome


@pytest.mark.parametrize(
    ("other", "event"),
    [
        ("Alive", "Dead"),
        ("Survived", "Died"),
        ("no event", "event"),
        ("non-responder", "Responder"),
        ("not cured", "cured"),
        ("no", "Yes"),
        ("nein", "ja"),
        ("2_no", "1_yes"),
        ("negative", "Positive"),
    ],
)
def test_a_binary_outcome_counts_its_event_and_says_so(other, event):
    outcome, notes = read_outcome(pd.Series([event, other, other]), "y", None)
    assert outcome.values.tolist() == [1, 0, 0]
    assert f"counts {event!r} as 1" in notes[0]


def test_a_declared_order_or_the_name_comes_before_the_labels():
    values = pd.Series(["Died", "Survived"])
    assert read_outcome(values, "survived", None)[0].values.tolist() == [0, 1]
    outcome, notes = read_outcome(values.astype(pd.CategoricalDtype(ordered=True)), "y", None)
    assert (outcome.values.tolist(), notes) == ([0, 1], [])


def test_labels_that_do_not_tell_are_pointed_out():
    assert "do not say which" in read_outcome(pd.Series(["B", "A"]), "y", None)[1][0]


def test_an_ordered_scale_keeps_the_levels_that_nobody_has():
    arm = np.arange(80) % 2
    scale = pd.CategoricalDtype(["e", "d", "c", "b", "a"], ordered=True)
    y = pd.Series(pd.Categorical.from_codes(3 * arm + np.arange(80) // 2 % 2, dtype=scale))
    fit = ic.TMLE("glm").fit(pd.DataFrame({"arm": arm, "y": y}), "y", "arm")
    assert fit.ate()["estimate"][0] == pytest.approx(3, abs=0.02)
    outcome = read_outcome(y, "y", None)[0]
    assert outcome.encode(pd.Series(["c", "a"]), "visit").tolist() == [2, 4]
    ends = read_outcome(pd.Series(["e", "a"], dtype=scale), "y", None)[0]
    assert (ends.kind, ends.support) == ("ordinal", (0, 4))
