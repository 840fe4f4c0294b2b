from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import itecausal as ic
from itecausal.errors import ColumnError, FileError, ItecausalWarning, SettingError

GRADES = ["low", "middle", "unused", "high"]


@pytest.fixture(scope="module")
def imputations():
    rng, n = np.random.default_rng(0), 40
    data = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "site": rng.choice(["Zürich", 'a,"b"'], n),
            "grade": pd.Categorical(rng.choice(["low", "middle", "high"], n), GRADES, ordered=True),
            "smokes": pd.array(rng.random(n) < 0.5, dtype="boolean"),
            "dose": [Decimal(f"{value:.2f}") for value in rng.random(n)],
        },
        pd.Index([f"P{k}" for k in range(n)], name="patient"),
    )
    return ic.impute(data.mask(rng.random(data.shape) < 0.15), m=2, iterations=2)


@pytest.mark.parametrize(
    ("layout", "first", "missing", "true"),
    [
        ("mice", [".imp", ".id"], "NA", "TRUE"),
        ("spss", ["Imputation_"], "", "1"),
        ("stata", ["imputation", "row"], "", "1"),
    ],
)
def test_the_original_comes_first_then_each_table(
    imputations, tmp_path, layout, first, missing, true
):
    imputations.export(tmp_path / "a.csv", layout)
    cells = pd.read_csv(tmp_path / "a.csv", dtype=str, keep_default_na=False)
    assert list(cells) == [*first, "patient", *imputations[0]]
    assert cells[first[0]].tolist() == np.repeat(["0", "1", "2"], 40).tolist()
    assert cells.patient.tolist() == 3 * list(imputations[0].index)
    for row in first[1:]:
        assert cells[row].astype(int).tolist() == 3 * list(range(1, 41))
    values = cells[list(imputations[0])]
    assert np.array_equal(values[:40] == missing, imputations.imputed)
    completed = imputations.long()
    assert values.x[40:].astype(float).tolist() == completed.x.tolist()
    assert values.site[40:].tolist() == completed.site.tolist()
    assert (values.smokes[40:] == true).tolist() == completed.smokes.tolist()


def test_r_finds_its_first_column(imputations, tmp_path):
    imputations.export(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes().startswith(b".imp,.id,")


@pytest.mark.parametrize(("layout", "name"), [("stata", "a.dta"), ("spss", "a.sav")])
def test_native_files_hold_labelled_numbers(imputations, tmp_path, layout, name):
    pyreadstat = pytest.importorskip("pyreadstat")
    imputations.export(tmp_path / name, layout)
    read = pyreadstat.read_dta if layout == "stata" else pyreadstat.read_sav
    table, about = read(str(tmp_path / name))
    assert about.variable_value_labels["grade"] == dict(enumerate(GRADES, 1))
    expected = imputations.long(include_original=True)
    assert table.patient.tolist() == list(expected.index)
    assert table.grade.fillna(0).tolist() == (expected.grade.cat.codes + 1).tolist()
    np.testing.assert_array_equal(table.dose, expected.dose.astype(float))
    assert [path.name for path in tmp_path.iterdir()] == [name]


def small(**columns):
    data = pd.DataFrame({"y": [1.0, 2, np.nan, 4, 3, 7], **columns}, [5, 6, 9, 10, 11, 12])
    return ic.impute(data, m=1, iterations=1, exclude=list(columns))


def test_names_that_stata_cannot_take_are_changed_aloud(tmp_path):
    with pytest.warns(ItecausalWarning, match="'a.b as a_b', 'row as row_2'"):
        small(**{"a.b": 1, "row": 2}).export(tmp_path / "a.csv", "stata")
    table = pd.read_csv(tmp_path / "a.csv")
    assert list(table) == ["imputation", "row", "y", "a_b", "row_2"]
    assert table.row.tolist() == 2 * [5, 6, 9, 10, 11, 12]


def test_a_label_that_r_takes_for_missing_is_warned_of(tmp_path):
    with pytest.warns(ItecausalWarning, match="'region' has the label 'NA'"):
        small(region=["NA", "EU"] * 3).export(tmp_path / "a.csv")


def test_wrong_requests_write_nothing(tmp_path):
    with pytest.raises(SettingError, match="Did you mean 'stata'"):
        small().export(tmp_path / "a.csv", "Stata")
    with pytest.raises(FileError, match=r"written as \.csv"):
        small().export(tmp_path / "a.dta")
    with pytest.raises(ColumnError, match="stacked"):
        small(**{".imp": 1}).export(tmp_path / "a.csv")
    assert not list(tmp_path.iterdir())


def test_potential_outcomes_are_exported(tmp_path):
    data = pd.DataFrame({"arm": np.arange(40) % 2, "y": np.random.default_rng(0).normal(size=40)})
    ic.SPC(0.5, outcome_model="linear").fit(data, "y", "arm").complete(2).export(tmp_path / "a.csv")
    missing = pd.read_csv(tmp_path / "a.csv")[["y[0]", "y[1]"]].isna()
    assert missing[:40].sum().tolist() == [20, 20]
    assert not missing[40:].any(axis=None)
