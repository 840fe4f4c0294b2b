from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from itecausal.data.labels import find_level, looks_like_identifier
from itecausal.data.validation import require_frame
from itecausal.errors import ColumnError, DataError
from tests.data.tables import notes, patients, study


def typed():
    grade = pd.Categorical(["low", "high", "mid"] * 20, ["low", "mid", "high"], ordered=True)
    table = patients().assign(grade=grade, sex=["f", "m", "m"] * 20, ill=[True, False, False] * 20)
    table.loc[2, ["age", "grade", "sex"]] = None
    return table


def as_polars(table):
    polars = pytest.importorskip("polars")
    grade = polars.col("grade").cast(polars.String).cast(polars.Enum(["low", "mid", "high"]))
    return polars.from_pandas(table).with_columns(grade).lazy()


def as_arrow(table):
    return pytest.importorskip("pyarrow").Table.from_pandas(table)


@pytest.mark.parametrize(
    "convert",
    [
        as_polars,
        as_arrow,
        lambda table: as_arrow(table).to_pandas(types_mapper=pd.ArrowDtype),
        lambda table: table.assign(age=[None if a != a else Decimal(str(a)) for a in table["age"]]),
    ],
)
def test_other_frames_and_types_give_the_same_study(convert):
    covariates = ["age", "grade", "sex", "ill"]
    expected, found = study(typed(), covariates), study(convert(typed()), covariates)
    assert found.columns == expected.columns
    assert_allclose(found.covariates, expected.covariates)
    assert not found.notes


def test_one_patient_may_be_a_dict_or_a_series():
    fitted = study(typed(), ["age", "sex", "ill"])
    for row in (1, 2):
        patient = typed().iloc[row]
        for given in (patient, patient.to_dict()):
            assert_allclose(fitted.encode_new(require_frame(given)), fitted.covariates[[row]])
    assert require_frame(patient).index.tolist() == [2]


@pytest.mark.parametrize("control", [0.3, np.float32(0.3), float(np.float32(0.3))])
@pytest.mark.parametrize("dtype", ["float32", "Float32", "category"])
def test_float32_arms_are_named_as_they_print(control, dtype):
    doses = pd.Series(np.float32([0.1, 0.3] * 30)).astype(dtype)
    found = study(patients().assign(arm=doses), control=control)
    assert (found.arms.labels, found.arms.control) == ((0.1, 0.3), 1)
    assert found.arm.tolist() == [0, 1] * 30
    assert find_level("0.3", [0.1, float(np.float32(0.3))]) == float(np.float32(0.3))
    assert find_level("0.30000002", [0.1, 0.3]) is None


@pytest.mark.parametrize("name", ["id", "patient", "MRN", "subject_no", "USUBJID", "row_id", "SID"])
def test_one_rule_knows_identifiers(name):
    assert looks_like_identifier(name, pd.Series(range(100, 140)))
    assert not looks_like_identifier(name, pd.Series([0, 1] * 20))
    assert not looks_like_identifier("lipid", pd.Series(range(100, 140)))


def test_arms_and_outcomes_declared_as_text_may_be_numerals():
    table = patients().assign(y=np.arange(60) % 5).astype({"arm": str, "y": str})
    found = study(table.astype({"arm": "category", "y": "category"}), control=1)
    assert found.arms.labels[found.arms.control] == "1"
    assert found.outcome.values.tolist() == (np.arange(60) % 5).tolist()
    assert "read as numbers" in found.notes[0]


def test_clusters_must_be_known_and_several_in_each_arm():
    table = patients().assign(clinic=[f"c{row % 6}" for row in range(60)])
    assert len(study(table.set_index("clinic"), cluster="clinic").clusters) == 6
    for blank in (None, " "):
        with pytest.raises(DataError, match="missing for 10 patients, first in row 3"):
            study(table.replace({"c3": blank}), cluster="clinic")
    with pytest.raises(DataError, match="Arm 1 has only one cluster"):
        study(table.replace({"c3": "c1", "c5": "c1"}), cluster="clinic")


def test_the_cluster_as_a_covariate_is_refused_only_if_it_fixes_the_arm():
    with pytest.raises(ColumnError, match="same arm"):
        study(patients().assign(c=np.arange(60) % 6), ["age", "c"], cluster="c")
    found = study(patients().assign(c=np.arange(60) % 5), ["age", "c"], cluster="c")
    assert [column.label for column in found.columns] == ["age"]
    assert "left out of the covariates" in found.notes[0]


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"visits": ["age"]}, "visit 'age' is also among the covariates"),
        ({"visits": ["y"]}, "also among the visits"),
        ({"cluster": "arm"}, "one role"),
    ],
)
def test_a_column_has_one_role(roles, message):
    with pytest.raises(ColumnError, match=message):
        study(patients(), **roles)


def test_visits_out_of_order_are_pointed_out():
    table = patients().assign(week2=lambda t: t["y"], week10=lambda t: t["y"])
    assert not notes(table, visits=["week2", "week10"])
    assert "suggest 'week2', 'week10'" in notes(table, visits=["week10", "week2"])
