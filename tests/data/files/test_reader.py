import csv
import re

import numpy as np
import pandas as pd
import pytest

from itecausal import ItecausalWarning, read_table
from itecausal.data.files import options
from itecausal.errors import ColumnError, DataError, FileError, LimitError, SettingError


def values(column):
    return [None if pd.isna(value) else value for value in column]


def long_file(last, header="id,x"):
    """Rows past the first ones, from which the dialect is told, and then `last`."""
    return "\n".join([header, *(f"{row},{row % 50}.5" for row in range(1000, 1400)), last, ""])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,x\nk,None\nk,NA\nk, \nk,#N/A\nk,.\nk,N/A\nk,NaN\n", ["None"] + [None] * 6),
        ("a,x\nk,007\nk,12\n", ["007", "12"]),
        ("a,x\nk,07.5\nk,12\n", [7.5, 12]),
        ("a,x\nk,12345678901234567\nk,\n", ["12345678901234567", None]),
        ("a,x\nk,TRUE\nk,false\nk,\n", [True, False, None]),
        ('a,x\nk,"1,234.5"\nk,"2,000"\n', [1234.5, 2000]),
        ('a,x\nk,"1,234,567"\nk,"2,000"\n', [1234567, 2000]),
        ("a;x\nk;1.234,5\nk;1\u00a0000\n", [1234.5, 1000]),
        ("a;x\n0,5;1,234\n1,5;2,345\n", [1.234, 2.345]),
        ("a,x\nk,1.234\nk,2.500\n", [1.234, 2.5]),
        ("a,x\nk,\u22121.5\nk,1e3\n", [-1.5, 1000]),
        ("x\n1,5\n2,25\n", [1.5, 2.25]),
        ("a x\nk 1,5\nk   2,25\n", [1.5, 2.25]),
        ('a,x\nk,5" tall\nk,6" tall\n', ['5" tall', '6" tall']),
        ('a , x\n"k" , "p, q" \n', ["p, q"]),
        ('"a" "x"\n"3" "k" 1.5\n"8" "k" 2\n', [1.5, 2]),
        ("a,x\nk,1,\nk,2,\n", [1, 2]),
        ("id,0,4,x\n1,5,6,7\n", [7]),
        ("Study,ABC\nRows,1\nid,arm,x\n1,k,7\n", [7]),
        ("a,x\nk,31/01/2024\nk,01/02/2024\n", list(pd.to_datetime(["2024-01-31", "2024-02-01"]))),
        ("a,x\npartial,1\ntotal,2\npartial,3\nTotal ,4\n", [1, 2, 3, 4]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(as a title|spells labels)")
def test_cells_are_read_as_meant(read, text, expected):
    assert values(read(text)["x"]) == expected


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        (
            long_file("9,<5"),
            DataError,
            "'x' should hold numbers, but has '<5' in row 401 (line 402",
        ),
        ("a,x\nk,70\nk,12 kg\nk,81\n", DataError, "'12 kg' in row 2 (line 3)"),
        ("a,x\n" + "k,0\nk,1\n" * 10 + "k,?\n", DataError, "'?' in row 21"),
        ("a,x\n" + "".join(f"k,{n} kg\n" for n in range(20)), DataError, "'0 kg' in row 1"),
        ("a,x\n" + "".join(f"k,<50\nk,<50\nk,{n}\n" for n in range(12)), DataError, "'<50'"),
        ("x\n" + "".join(f"{n}\n({n})\n" for n in range(12)), DataError, "'(0)' in row 2"),
        ("x\n1\n2\n3\n" + "".join(f"{n} kg\n" for n in range(9)), DataError, "'0 kg' in row 4"),
        ('a,x\nk,"1,234"\nk,12\n', DataError, "'1,234' in row 1 (line 2), which could be 1.234 or"),
        ('a,x\nk,1.5\nk,"1,234"\n', DataError, "ambiguous '1,234'"),
        ("a;x\nk;1.234\nk;850\n", DataError, "ambiguous '1.234'"),
        ("a\tx\nk\t1.200\nk\t850\n", DataError, "ambiguous '1.200'"),
        ("a;x\n" + "k;5\n" * 300 + "k;1.000\n", DataError, "ambiguous '1.000' in row 301"),
        ("a;x\nk;1,5\nk;2,5\nk;3.5\n", DataError, "'3.5' in row 3"),
        (long_file("9"), FileError, "ragged: line 402 has 1 cells where the header has 2"),
        (long_file("9,1,5"), FileError, "ragged: line 402 has 3 cells"),
        (long_file("9\n8,1,5"), FileError, "ragged: line 402"),
        ("id,x\n1,2,5\n2,3,5\n", FileError, "ragged: line 2"),
        ("a,x,z\nk,1,\nk,2,\nk,2,5,\n", FileError, "ragged: line 4"),
        (long_file('9,"open\n8,1'), FileError, "quotation marks from line 402"),
        ('a,x\n1,"p\n2,"q\n', FileError, "quotation marks from line 2"),
        (long_file("Total,100"), FileError, "line 402, starts with 'Total'"),
        ("k,1.5,3\nm,2.5,4\n", FileError, "no header"),
        ("a,x\n\n", FileError, "no rows"),
        ("", FileError, "is empty"),
        ("a,x\nk,Männ\n".encode() + "k,Größe\n".encode("cp1252"), FileError, "line 3"),
        ("a,x\nk,1\n".encode("utf-16")[:-1], FileError, "not valid utf-16"),
        (bytes(range(256)), FileError, "neither text nor"),
        (b"\x1f\x8b\x08", FileError, "compressed"),
        (b"PK\x03\x04 cut short", FileError, "cannot be read as Excel"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(read, text, error, message):
    with pytest.raises(error, match=re.escape(message)):
        read(text)


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("x\nPlacebo\nplacebo \nPLACEBO\nPlacebo\n", "'placebo' as 'Placebo'", ["Placebo"] * 4),
        ("x\nmale\nNULL\n", "'NULL' in row 2 (line 3), which was read as a", ["male", "NULL"]),
        ("x\n70\n999\n80\n", "has 999 in 1 rows", [70, 999, 80]),
        ("x\n700\n-99\n1\n", "has -99 in 1 rows", [700, -99, 1]),
        ('a,x\n0.5,"1,234"\n', "'1,234' in row 1 (line 2). It was read as 1234", [1234]),
        ("a;x\n0,5;1.234\n", "It was read as 1234", [1234]),
        ("x\nNone\n10\n20\nNone\n", "mixes numbers and text", ["None", "10", "20", "None"]),
        ("id,x\n1,5\n1,6\n", "duplicate 1, in row 1 (line 2) and row 2 (line 3)", [5, 6]),
        ("a,x\nk,1\n,\nk,2\n", "Empty rows were skipped: 1, the first at line 3", [1, 2]),
        ("a,,x\nk,note,1\n", "Column 2 has values but no name", [1]),
        ("x\n01/02/2024\n", "in several ways", ["01/02/2024"]),
    ],
)
def test_what_was_assumed_is_said(read, text, message, expected):
    with pytest.warns(ItecausalWarning, match=re.escape(message)):
        assert values(read(text)["x"]) == expected


@pytest.mark.parametrize(
    "numbers", [range(18, 100), range(1000), [-99, -80, -20, 60], [0, 1, 2, 5, 9], [999, 999]]
)
def test_ordinary_values_are_not_taken_for_codes(read, numbers):
    assert read("\n".join(["x", *map(str, numbers)]))["x"].tolist() == list(numbers)


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("cp1252", ["Größe", "café"]),
        ("cp1250", ["Białystok", "mężczyzna"]),
        ("cp1251", ["Плацебо", "Лечение препаратом", "Контрольная группа"]),
        ("gbk", ["安慰剂", "治疗组", "男", "女"]),
        ("cp949", ["위약", "치료군", "남자", "여자", "서울병원"]),
        ("cp950", ["安慰劑", "治療組", "男", "女"]),
        ("cp932", ["プラセボ", "治療を受けた群", "対照グループ"]),
    ],
)
def test_windows_code_pages(read, page, words):
    with pytest.warns(ItecausalWarning, match=f"encoding {page}"):
        assert read("a,x\n" + "".join(f"1,{w}\n" for w in words), page)["x"].tolist() == words


def test_a_few_asian_characters_that_fit_two_encodings(read):
    with pytest.raises(FileError, match=r"gbk \('男'\) or cp949"):
        read("a,x\n1,男\n2,女\n", "gbk")


@pytest.mark.parametrize(
    "cell", ["x" * 131_100, '"' + "x,\n" * 100_000 + '"'], ids=["plain", "quoted"]
)
@pytest.mark.parametrize("before", [0, 300])
def test_a_very_long_cell(read, cell, before):
    limit = csv.field_size_limit()
    table = read("y,note\n" + "1,a\n" * before + f"2,{cell}\n3,b\n")
    assert table["note"].tolist()[-2:] == [cell.strip('"').strip(), "b"]
    assert csv.field_size_limit() == limit


def test_a_leading_zero_far_down_keeps_the_column_as_text(read):
    for last in ("007,1", '"007",1', " 007 ,1\n"):
        assert read(long_file(last))["id"].tolist()[-2:] == ["1399", "007"]


def test_long_identifiers_are_checked_like_short_ones(read):
    text = "id,x\n" + "".join(f"P-{row:05},1\n" for row in range(3000))
    assert read(text, id="id").index[-1] == "P-02999"
    with pytest.raises(DataError, match="duplicate 'P-00007', in row 8"):
        read(text + "P-00007 ,1\n", id="id")
    with pytest.raises(DataError, match="missing in row 3001"):
        read(text + ",1\n", id="id")


def test_options_settle_what_is_ambiguous(read):
    text = 'ID,Dose,cost,gene,note\n999,None,"1,234",Aa,<5\n8,10,999,AA,1\n9,10,-99.0,unk,2\n'
    table = read(
        text,
        columns=["DOSE", "co*", "gene"],
        id="id",
        na={"*": [999, "UNK"], "cost": -99},
        categorical=["dose"],
        text=["gene"],
        decimal=".",
    )
    expected = {
        "DOSE": pd.Categorical(["None", "10", "10"]),
        "cost": [1234, np.nan, np.nan],
        "gene": ["Aa", "AA", np.nan],
    }
    index = pd.Index(["999", "8", "9"], name="id")
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected, index))
    assert read("a:b\nx:y\n1:2\n", separator=":", header=2).to_dict("list") == {"x": [1], "y": [2]}
    assert read("x\nč\n", "cp1250", encoding="cp1250")["x"][0] == "č"


def test_row_names_are_dropped_only_if_they_count_rows(read):
    assert read('"","x"\n"1",5\n"2",6\n').index.equals(pd.RangeIndex(2))
    assert read('"","x"\n"3",5\n"8",6\n')["x"].to_dict() == {3: 5, 8: 6}


def test_an_identifier_that_was_not_asked_for_is_still_checked(read):
    with pytest.warns(ItecausalWarning, match="'Patient ID' has the duplicate"):
        assert list(read("Patient ID,x\na,5\na,6\n", columns=["x"])) == ["x"]


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"columns": ["wieght"]}, ColumnError, "Did you mean 'weight'"),
        ({"columns": ["AGE"]}, ColumnError, "'Age', 'age'"),
        ({"columns": []}, SettingError, "empty"),
        ({"decimal": ";"}, SettingError, "decimal"),
        ({"separator": "ab"}, SettingError, "separator"),
        ({"encoding": "klingon"}, SettingError, "klingon"),
        ({"header": 9}, FileError, "header=9"),
        ({"sheet": "A"}, SettingError, "no workbook"),
    ],
)
def test_bad_options(read, settings, error, message):
    with pytest.raises(error, match=message):
        read("Age,age,weight\n1,2,3\n", **settings)


def test_a_missing_file_or_a_folder(read, tmp_path):
    read("x\n1\n")
    with pytest.raises(FileError, match=r"Did you mean 'table\.csv'"):
        read_table(tmp_path / "tabel.csv")
    with pytest.raises(FileError, match="folder"):
        read_table(tmp_path)


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_CELLS", "MAX_COLUMNS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(options, limit, 1)
    with pytest.raises(LimitError, match="past the limit of 1"):
        read(long_file("9,1"))
