import sys

import openpyxl
import pandas as pd
import pytest

from itecausal import ItecausalWarning, read_table
from itecausal.data.files.options import ReadOptions
from itecausal.data.files.reader import read_chunks
from itecausal.data.files.workbook import archive
from itecausal.errors import DataError, FileError, LimitError, MissingExtraError

TRIAL = [["arm", "y"], ["a", 1.5], ["b", 2.5]]


def save_book(path, change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(sheet)
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


def test_several_plausible_sheets_are_named(tmp_path):
    codes = [["code", "meaning"], [1, "yes"]]
    path = save_book(tmp_path, Notes=[["About"], ["this"]], Codes=codes, Trial=TRIAL, Empty=[])
    with pytest.raises(FileError, match=r"data: 'Codes' \(1 rows\), 'Trial' \(2 rows\)\. Choose"):
        read_table(path)
    with pytest.warns(ItecausalWarning, match="'Trial' .* was read, and not 'Notes', 'Codes'"):
        assert read_table(path, columns=["Y"])["Y"].tolist() == [1.5, 2.5]
    assert list(read_table(path, sheet="trial")) == ["arm", "y"]
    with pytest.warns(ItecausalWarning, match="counting from 1, is 'Trial'"):
        assert list(read_table(path, sheet=3)) == ["arm", "y"]
    with pytest.raises(FileError, match="no sheet 'Data'"):
        read_table(path, sheet="Data")


def test_a_sheet_is_read_as_it_looks(tmp_path):
    rows = [["Title"], ["arm", "y", "ok"], ["a", 1.234, True], [None, "2,5", False]]
    rows += [["b", "#DIV/0!", True], ["b", "#N/A", True]]
    path = save_book(tmp_path, lambda sheet: sheet.merge_cells("A3:A4"), Trial=rows)
    with pytest.warns(ItecausalWarning) as notes:
        table = read_table(path)
    expected = {"arm": list("aabb"), "y": [1.234, 2.5, None, None], "ok": [True, False, True, True]}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))
    assert "'Title'" in str(notes[0].message)
    assert "missing: 1, the first #DIV/0! in cell B5" in str(notes[1].message)


def test_a_formula_without_a_value_is_named(tmp_path):
    with pytest.warns(ItecausalWarning, match="the first never calculated in cell B4"):
        assert read_table(save_book(tmp_path, Trial=[*TRIAL, ["a", "=B2+1"]]))["y"].count() == 2


def test_a_stray_cell_is_named_by_its_sheet_row(tmp_path):
    with pytest.raises(DataError, match=r"'<5' in row 3 \(sheet row 5\)"):
        read_table(save_book(tmp_path, Trial=[[], *TRIAL, ["a", "<5"]]))


def test_workbook_limits(tmp_path, monkeypatch):
    path = save_book(tmp_path, lambda sheet: sheet.cell(100_000, 600, 1), Trial=TRIAL)
    with pytest.raises(LimitError, match="60,000,000 cells in sheet 'Trial'"):
        read_table(path)
    monkeypatch.setattr(archive, "MAX_WORKBOOK_BYTES", 1000)
    with pytest.raises(LimitError, match="unpacked workbook"):
        read_table(path)


def test_value_labels_and_declared_missing_codes(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    codes = {"arm": [2, 1, 2], "event": [1, 2, 9], "grade": [3, 1, 2], "pain": [0, 4, 10]}
    labels = {
        "arm": {1: "usual care", 2: "clinic", 3: "unused"},
        "event": {1: "yes", 2: "no", 9: "not asked"},
        "grade": {1: "mild", 2: "moderate", 3: "grave"},
        "pain": {0: "none", 10: "worst"},
    }
    pyreadstat.write_sav(
        pd.DataFrame({**codes, "age": [30, 999, 40]}, dtype=float),
        str(tmp_path / "trial.sav"),
        variable_value_labels=labels,
        missing_ranges={"event": [9], "age": [{"lo": 900, "hi": 999}]},
        variable_measure={"grade": "ordinal"},
    )
    with pytest.warns(ItecausalWarning, match="'pain' has labels for only some"):
        table = read_table(tmp_path / "trial.sav")
    expected = {
        "arm": pd.Categorical(["clinic", "usual care", "clinic"], ["usual care", "clinic"]),
        "event": pd.Categorical(["yes", "no", None], ["no", "yes"]),
        "grade": pd.Categorical.from_codes([2, 0, 1], ["mild", "moderate", "grave"], True),
        "pain": [0, 4, 10],
        "age": [30, None, 40],
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))
    assert table.attrs["value_labels"] == labels


def test_parquet_keeps_its_types_and_streams(tmp_path):
    pytest.importorskip("pyarrow")
    table = pd.DataFrame(
        {
            "grade": pd.Categorical(["low", "high", "low"], ["low", "high"], ordered=True),
            "count": pd.array([1, None, 3], dtype="Int8"),
            "ok": pd.array([True, None, False], dtype="boolean"),
            "seen": pd.to_datetime(["2024-01-31", None, "2024-02-01"]).as_unit("us"),
        },
        pd.Index([2**60 + 1, 2, 3], name="id"),
    )
    table.to_parquet(tmp_path / "trial.data")
    expected = table.astype({"count": float}).set_axis(table.index.astype(str))
    pd.testing.assert_frame_equal(read_table(tmp_path / "trial.data", id="id"), expected)
    chunks = read_chunks(tmp_path / "trial.data", ReadOptions(columns=["count"]), rows=2)
    assert [chunk.index.tolist() for chunk in chunks] == [[0, 1], [2]]


@pytest.mark.parametrize("ending", ["sav", "dta", "sas7bdat", "xpt", "parquet"])
def test_a_damaged_file_or_a_missing_extra(tmp_path, monkeypatch, ending):
    path = tmp_path / f"trial.{ending}"
    path.write_bytes(b"not what it says" * 40)
    with pytest.raises((FileError, MissingExtraError), match=r"damaged|Install"):
        read_table(path)
    for module in ("pyreadstat", "pyarrow.parquet"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=r'pip install "itecausal\[files\]"'):
        read_table(path)
