from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from itecausal.cli.inputs import Preparation, Roles, read_trial
from itecausal.data.files.options import ReadOptions
from itecausal.errors import ItecausalError, ItecausalWarning

WEEKS = ["Week 2", "Week 4", "Week 12"]
IDS = [f"{number:03}" for number in range(1, 25)]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def subjects():
    arms = ["placebo", "drug"] * 12
    return pd.DataFrame({"USUBJID": IDS, "arm": arms, "age": range(40, 64), "ITTFL": "Y"})


def long():
    """Each outcome is the patient's number plus a hundredth of the week. Patient 001 drops out."""
    rows = [(id, week, int(id) + int(week[5:]) / 100) for id in IDS for week in WEEKS]
    table = pd.DataFrame(rows, columns=["USUBJID", "AVISIT", "y"]).drop(2)
    return table.merge(subjects()).assign(PARAMCD="SBP")


def read(table, other=None, *, id=None, orders=None, covariates=("age",), roles=None, **steps):
    table.to_csv("main.csv", index=False)
    if other is not None:
        other.to_csv("other.csv", index=False)
        steps["join"] = [Path("other.csv")]
    named = {"control": None, "arms": (), "event": None, **(roles or {})}
    given = Roles("y", "arm", covariates, **named)
    return read_trial(
        Path("main.csv"), ReadOptions(id=id), orders or {}, given, Preparation(**steps)
    )


def test_an_adam_export_needs_no_preparation():
    main = long().drop(columns=["arm", "age", "ITTFL"])
    main = pd.concat([main, main.assign(PARAMCD="URINE", y="trace")]).sample(frac=1, random_state=0)
    other = subjects().assign(USUBJID=range(1, 25), ITTFL=["Y"] * 23 + ["N"])[::-1]
    trial = read(main, other, where=["paramcd=sbp", "ITTFL=Y"], visit="AVISIT", at="week 12")
    data = trial.data.sort_index()
    assert data.index.tolist() == IDS[:23]
    assert data["age"].tolist() == list(range(40, 63))
    assert trial.roles["visits"] == ["y_Week 2", "y_Week 4"]
    assert_allclose(data["y"], [np.nan, *np.arange(2, 24) + 0.12])
    assert_allclose(data["y_Week 4"], np.arange(1, 24) + 0.04)
    said = " ".join(trial.remarks)
    for kept in ("71 of 142 rows", "23 of 24 rows", "68 of 71 rows", "23 patients, of whom 22"):
        assert kept in said


def test_a_redcap_export_has_its_baseline_in_one_row_and_the_arm_in_its_events():
    table = long().rename(columns={"USUBJID": "record_id"})
    events = table.pop("AVISIT").replace({"Week 2": "baseline"}).str.lower().str.replace(" ", "_")
    table["redcap_event_name"] = events + np.where(table["arm"] == "drug", "_arm_2", "_arm_1")
    table.loc[events != "baseline", ["arm", "age"]] = None
    trial = read(table, covariates=["age", "y"], visit="redcap_event_name", at="week_12_arm_1")
    assert trial.roles["covariates"] == ["age", "y_baseline"]
    assert trial.roles["visits"] == ["y_week_4"]
    assert trial.data.count().tolist() == [24, 24, 24, 24, 23]


def test_the_order_of_visits_may_be_numbered_or_given():
    table = long().replace({"Week 2": "soon", "Week 4": "later", "Week 12": "end"})
    with pytest.raises(ItecausalError, match="order of the visits in 'AVISIT' is unclear"):
        read(table, visit="AVISIT", at="end")
    numbered = table.assign(AVISITN=(table["y"] % 1 * 100).round())
    assert read(numbered, visit="AVISIT", at="end").roles["visits"] == ["y_soon", "y_later"]
    orders = {"avisit": ["soon", "later", "end"]}
    assert read(table, orders=orders, visit="AVISIT", at="later").roles["visits"] == ["y_soon"]


def test_a_files_declared_order_of_visits_is_used():
    pytest.importorskip("pyarrow")
    scale = pd.CategoricalDtype(WEEKS, ordered=True)
    visits = long()["AVISIT"].astype(scale).cat.rename_categories(["soon", "later", "end"])
    long().assign(AVISIT=visits).to_parquet("main.parquet", index=False)
    roles, steps = Roles("y", "arm", ["age"], None, (), None), Preparation(visit="AVISIT", at="end")
    trial = read_trial(Path("main.parquet"), ReadOptions(), {}, roles, steps)
    assert trial.roles["visits"] == ["y_soon", "y_later"]


def test_a_pattern_of_visits_is_ordered_by_its_numbers():
    table = subjects().assign(y=range(24), w10=range(24), w2=range(24))
    assert read(table, roles={"visits": ["w*"]}).roles["visits"] == ["w2", "w10"]


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        (["age=41.0"], [2]),
        (["age=41,43", "age=45"], [2, 4, 6]),
        (["age<44", "arm!=placebo"], [2, 4]),
        (["dose (1=low)=0.1", "age<=43"], [1, 2]),
        (["flag=", "age>=60"], [22, 24]),
    ],
)
def test_where_keeps_the_matching_rows(where, rows):
    table = subjects().assign(y=range(24), flag=["Y", None] * 12, arm=["placebo", "drug"] * 12)
    table["dose (1=low)"] = np.float32([0.1, 0.1, 0.2, 0.2] * 6).astype(float)
    assert read(table, where=where, roles={"control": "drug"}).data.index.tolist() == rows


AT = {"visit": "AVISIT", "at": "Week 12"}
OUTCOMES = long().query("AVISIT == 'Week 2'")[["USUBJID", "y"]]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (long(), {}, "'USUBJID' repeats.*--visit \"AVISIT\""),
        (long(), {"id": "USUBJID"}, "duplicate '001', in row 1 and row 2.*--where"),
        (long(), {"where": ["AVISIT=Wek 12"]}, "matches nothing.*nearest values are 'Week 12'"),
        (long(), {"where": ["AVSIT=1"]}, "Did you mean 'AVISIT'"),
        (long(), {**AT, "at": "Week 13"}, "no visit in 'AVISIT'"),
        (long(), {"visit": "AVISIT"}, "go together"),
        (long(), {**AT, "covariates": ["AVISIT"]}, "among the covariates"),
        (long().drop(columns="USUBJID"), AT, "--id"),
        (pd.concat([long(), long()[:1].assign(PARAMCD="DBP")]), AT, "2 rows for.*'PARAMCD'"),
        (long().assign(age=range(71)), AT, "'age' changes within patient '001'"),
        (long().assign(arm=["drug", *long()["arm"][1:]]), AT, "'arm' changes within"),
        (long().replace({"Week 4": None}), AT, "no 'AVISIT'"),
        (OUTCOMES, {"other": subjects()[1:]}, "would lose 1 patients.*'001'"),
        (OUTCOMES, {"other": pd.concat([subjects()] * 2)}, "would duplicate.*rows 1, 25"),
        (OUTCOMES, {"other": subjects().drop(columns="age")}, "None of the files"),
    ],
)
def test_a_mistake_is_named(table, options, message):
    with pytest.raises(ItecausalError, match=message):
        read(table, **options)


def test_a_join_says_what_it_does_not_use():
    with pytest.warns(ItecausalWarning, match="2 patients of 'other.csv' have no row"):
        assert len(read(OUTCOMES[2:], subjects()).data) == 22
    with pytest.warns(ItecausalWarning, match="'age' is in both files and differs in 23 rows"):
        read(OUTCOMES.assign(age=40), subjects())


def test_an_unused_column_that_looks_randomised_is_pointed_out():
    table = pd.DataFrame({"y": range(60), "age": range(60), "GP": np.arange(60) % 10})
    table["arm"] = table["GP"] % 2
    with pytest.warns(ItecausalWarning, match='10 groups.*--cluster "GP"'):
        read(table)
    trial = read(table, covariates=["GP"], roles={"cluster": "gp"})
    assert trial.roles["covariates"] == [trial.roles["cluster"]] == ["gp"]


@pytest.mark.parametrize("name", ["CNSR", "censor", "Died (1=yes)"])
def test_the_event_is_passed_on_as_it_was_named(name):
    table = subjects().assign(y=range(24), **{name: [0, 0, 1] * 8})
    assert read(table, roles={"event": f"{name}=0"}).roles["event"] == f"{name}=0"
    if name == "censor":
        with pytest.raises(ItecausalError, match="censor=0"):
            read(table, roles={"event": name})
    else:
        assert read(table, roles={"event": name}).roles["event"] == name
