import numpy as np
import pandas as pd
import pytest

from itecausal.errors import DataError
from tests.data.tables import notes, patients, study


@pytest.mark.parametrize(
    ("number", "row"),
    [("imputation", "row"), (".imp", ".id"), ("Imputation_", None), ("_mi_m", "_mi_id")],
)
def test_stacked_imputations_are_refused(number, row):
    table = patients() if row is None else patients().assign(**{row: range(60)})
    stacked = pd.concat([table.assign(**{number: m}) for m in range(3)], ignore_index=True)
    for given in (stacked, stacked.set_index(number)):
        with pytest.raises(DataError, match="stacked imputations"):
            study(given)
    assert not notes(stacked[stacked[number] == 1])


def test_a_flag_for_an_imputed_value_or_a_product_is_no_stack():
    assert not notes(patients().assign(imp=np.arange(60) % 2, IMP=np.arange(60) // 30))


@pytest.mark.parametrize("name", ["id", "USUBJID", "study_id", "Record ID"])
def test_a_repeated_identifier_is_pointed_out(name):
    table = pd.concat([patients().assign(**{name: range(60)})] * 2, ignore_index=True)
    assert f"{name!r} repeats: 120 rows have 60" in notes(table)
    assert f"{name!r} repeats" in notes(table.set_index(name))
    assert f"{name!r} repeats" in notes(table.assign(visit=table.index).set_index([name, "visit"]))
    assert not notes(table, cluster=name)
    assert study(table).row_notes == study(table).notes


def test_patients_who_recur_are_found_without_a_name():
    table = pd.concat([patients().assign(Teilnehmer=range(60))] * 3, ignore_index=True)
    assert "'Teilnehmer' repeats" in notes(table.assign(y=range(180)))
    assert "repeats with the arm" in notes(table.drop(columns="Teilnehmer"))


def test_an_index_repeats_only_if_its_patients_do():
    assert "The index repeats" in notes(pd.concat([patients(), patients()]))
    assert "The index repeats" in notes(patients().set_axis([1001, *range(1001, 1060)]))
    assert not notes(pd.concat([patients(seed=1), patients(seed=2)]))
    assert not notes(patients().set_axis(pd.to_datetime(np.arange(60) // 3, unit="D")))


def test_numbers_within_sites_and_names_of_groups_are_no_repeats():
    rows = np.arange(60)
    assert not notes(patients().assign(SUBJID=rows % 20, SITEID=rows // 20, STUDYID="A1"))
    assert not notes(patients().assign(SUBJID=rows % 20, USUBJID=rows))
    assert not notes(patients().assign(clinic_id=rows % 12))


def test_closing_summaries_are_refused():
    table = patients().set_axis([f"p{row}" for row in range(60)])
    summarised = pd.concat([table, table.agg(["mean", "std"])])
    for given in (summarised, summarised.reset_index()):
        with pytest.raises(DataError, match="'mean', 'std'"):
            study(given)
    assert not notes(table.assign(resection=["partial", "total"] * 30))
    assert not notes(patients().assign(initials=[*(f"A{row}" for row in range(59)), "SD"]))
