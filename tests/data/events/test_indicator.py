import numpy as np
import pandas as pd
import pytest

from itecausal.errors import OutcomeError
from tests.data.tables import patients, study

DIED = np.arange(60) % 3 == 0


def fitted(name, values, event=None):
    table = patients().assign(**{name: values})
    return study(table, event=event or name, horizon=62)


@pytest.mark.parametrize(
    ("event", "other"),
    [
        (1, 0),
        (True, False),
        ("Yes", "no"),
        ("Checked", "Unchecked"),
        ("Dead", "Alive"),
        ("Died", "Survived"),
        ("1:DECEASED", "0:LIVING"),
        ("event", "no event"),
        ("progression", "censored"),
        ("Relapse", "relapse-free"),
        ("died without relapse", "alive, in remission"),
        ("uncensored", "censored"),
        ("not alive", "alive"),
    ],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_labels_say_which_is_the_event(event, other, dtype):
    found = fitted("status", pd.Series([event if d else other for d in DIED], dtype=dtype))
    assert found.outcome.events.tolist() == DIED.tolist()
    assert not found.notes


@pytest.mark.parametrize("name", ["CNSR", "os_cnsr", "censored", "isCensored"])
def test_a_column_that_marks_censoring_needs_its_event_named(name):
    with pytest.raises(OutcomeError, match=f"{name}=0"):
        fitted(name, 1 - DIED)
    found = fitted(name, 1 - DIED, f"{name}=0")
    assert found.outcome.events.tolist() == DIED.tolist()
    assert not found.notes


@pytest.mark.parametrize("name", ["censor", "Censoring flag", "alive", "event_free", "no_event"])
def test_a_name_that_may_mean_either_is_pointed_out(name):
    assert f"{name}=0" in fitted(name, DIED * 1).notes[0]


def test_cens_is_trusted_only_if_the_longest_times_are_censored():
    short = (patients()["y"] < 65) * 1
    assert not fitted("cens", short).notes
    assert "cens=0" in fitted("cens", 1 - short * DIED).notes[0]


@pytest.mark.parametrize("name", ["progression_free_survival_status", "uncensored", "Died (1=yes)"])
def test_other_names_raise_no_alarm(name):
    found = fitted(name, DIED * 1)
    assert found.outcome.events.sum() == 20
    assert not found.notes


@pytest.mark.parametrize("values", [(1, 2), ("A", "B"), ("dead", "discharged")])
def test_codes_that_do_not_tell_are_refused_until_named(values):
    column = np.where(DIED, *values)
    with pytest.raises(OutcomeError, match="Which value"):
        fitted("a=b", column)
    assert fitted("a=b", column, f"a=b={values[0]}").outcome.events.tolist() == DIED.tolist()


def test_answers_under_a_name_that_marks_censoring_are_not_trusted():
    with pytest.raises(OutcomeError, match="Which value"):
        fitted("censored", np.where(DIED, "no", "yes, moved away"))
    assert "taken to be 'stroke'" in fitted("status", np.where(DIED, "stroke", "none")).notes[0]


def test_failure_is_the_event_whatever_the_alphabet_says():
    found = fitted("status", np.where(DIED, "failure", "success"))
    assert found.outcome.events.tolist() == DIED.tolist()
    assert "status=success" in found.notes[0]


def test_other_values_count_as_censored_with_a_warning():
    status = np.arange(60) % 3
    found = fitted("status", status, "status=2")
    assert found.outcome.events.tolist() == (status == 2).tolist()
    assert "0 (20 rows), 1 (20 rows)" in found.notes[0]
    assert "Competing events" in found.notes[0]
    assert fitted("status", status, "status=1,2").outcome.events.sum() == 40
    assert not fitted("CNSR", status, "CNSR=0").notes
