"""A table written in any dialect reads back equal."""

import csv
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from itecausal import ItecausalError, ItecausalWarning, read_table
from itecausal.data.files.options import ReadOptions
from itecausal.data.files.reader import read_chunks
from itecausal.data.files.text import records

LABELS = ["None", "Placebo", "low dose", "a, b", "x;y", 'the "best"', "Männlich", "two\nlines"]
ROWS = st.lists(
    st.tuples(
        st.sampled_from(LABELS) | st.none(),
        st.integers(-(10**7), 10**7),
        st.integers(-(10**9), 10**9).map(lambda cents: cents / 100) | st.none(),
    ),
    max_size=8,
)
DIALECTS = st.fixed_dictionaries(
    {
        "separator": st.sampled_from(",;\t| "),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "decimal": st.sampled_from(".,"),
        "grouped": st.booleans(),
        "missing": st.sampled_from(["", " ", "NA", "N/A", "NaN", ".", "#N/A"]),
        "extras": st.sets(
            st.sampled_from(
                ["sep", "title", "blank", "bare", "names", "pad", "quote", "closed", "gap", "cut"]
            )
        ),
    }
)


def make_table(rows):
    rows = [("Placebo", 12, 1234.25), *rows]
    table = pd.DataFrame(rows, columns=["arm", "count", "cost, total"])
    table.insert(0, "id", [f"{number:03}" for number in range(7, 7 + len(rows))])
    return table.fillna(np.nan)


def written(table, separator, encoding, newline, decimal, grouped, missing, extras):
    spaced = separator == " "

    def cell(value):
        if pd.isna(value):
            return missing.strip() or "NA" if spaced else missing
        if isinstance(value, float):
            text = f"{value:,.2f}" if grouped else f"{value:.2f}"
            return text.translate(str.maketrans(".,", ",.")) if decimal == "," else text
        return f" {value}  " if "pad" in extras else str(value)

    rows = [[cell(value) for value in row] for row in [table.columns, *table.astype(object).values]]
    if "gap" in extras and not spaced:
        rows = [[*row[:2], "", *row[2:]] for row in rows]
    if "names" in extras:
        rows = [[str(number or ""), *row] for number, row in enumerate(rows)]
        rows[0] = rows[0][spaced:]
    if "closed" in extras and not spaced:
        rows = [[*row, ""] for row in rows]
    if "bare" in extras and not spaced:
        rows.append([""] * len(rows[0]))
    if "blank" in extras:
        rows.insert(2, [])
    if "title" in extras:
        rows = [["Trial export"], [], *rows]
    out = io.StringIO()
    quoted = "quote" in extras or (spaced and "names" in extras)
    quoting = csv.QUOTE_ALL if quoted else csv.QUOTE_MINIMAL
    csv.writer(out, delimiter=separator, lineterminator="\n", quoting=quoting).writerows(rows)
    text = (f"sep={separator}\n" if "sep" in extras else "") + out.getvalue()
    return text[: -1 if "cut" in extras else None].replace("\n", newline).encode(encoding)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("dialects") / "table.csv"


@settings(max_examples=200)
@given(ROWS, DIALECTS)
def test_delimited_text_reads_back_equal(path, rows, dialect):
    table = make_table(rows)
    path.write_bytes(written(table, **dialect))
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        pd.testing.assert_frame_equal(read_table(path), table, check_exact=True)
    expected = ("as a title", "is not UTF-8", "If it means missing")
    assert all(any(part in str(note.message) for part in expected) for note in notes)


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*'ab1,,;\t "\n\n.', "007", "é", "NA", "\0", "2,5"]), max_size=30))
def test_any_text_is_read_or_refused_for_a_named_cause(path, pieces):
    path.write_text("".join(pieces), encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ItecausalWarning)
        try:
            outcome = str(len(read_table(path)))
        except ItecausalError as error:
            outcome = str(error)
    assert outcome != "0"
    assert "cannot be read as text" not in outcome


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "sav", "zsav", "dta", "xpt"])
@settings(max_examples=4)
@given(rows=ROWS)
def test_other_formats_read_back_equal(path, ending, rows):
    table = make_table(rows).rename(columns={"cost, total": "cost"})
    path = path.with_suffix(f".{ending}")
    if ending == "xlsx":
        table.to_excel(path, startrow=2, startcol=1)
    elif ending == "parquet":
        pytest.importorskip("pyarrow")
        table.to_parquet(path)
    else:
        pyreadstat = pytest.importorskip("pyreadstat")
        write = {"dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport}
        options = {"compress": True} if ending == "zsav" else {}
        write.get(ending, pyreadstat.write_sav)(table.fillna({"arm": ""}), str(path), **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*If it means missing")
        pd.testing.assert_frame_equal(read_table(path), table, rtol=1e-14)


@pytest.mark.parametrize("extras", [set(), {"blank", "pad"}, {"quote"}])
def test_blocks_and_chunks_may_end_anywhere(path, monkeypatch, extras):
    table = make_table([(LABELS[row % 8], row * 7, row / 4) for row in range(200)])
    path.write_bytes(written(table, ";", "utf-16", "\r\n", ",", True, "", extras))
    monkeypatch.setattr(records, "BLOCK_CHARACTERS", 37)
    pd.testing.assert_frame_equal(read_table(path), table)
    chunks = list(read_chunks(path, ReadOptions(text=["id"]), rows=50))
    assert len(chunks) >= 4
    pd.testing.assert_frame_equal(pd.concat(chunks), table)


def test_every_digit_survives(path):
    values = np.random.default_rng(0).normal(size=500) * 1e-3
    pd.DataFrame({"x": values}).to_csv(path, index=False)
    assert (read_table(path)["x"] == values).all()
