import csv
import json

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from itecausal import read_table
from itecausal.data.files import writers
from itecausal.data.files.writers import write_csv, write_json
from itecausal.data.labels import MISSING


def test_text_never_becomes_a_formula_and_numbers_stay_numbers(tmp_path):
    text = ["=1+1", "+A1", "-x", "@SUM(A1)", " =1", "a\r=1", "-1.5", "007", None]
    table = pd.DataFrame({"=name": text, "kind": pd.Categorical(text), "x": -0.1})
    assert write_csv([table[:4], table[4:]], tmp_path / "out.csv") == 9
    with open(tmp_path / "out.csv", newline="") as stream:
        header, *rows = csv.reader(stream)
    safe = ["'=1+1", "'+A1", "'-x", "'@SUM(A1)", "' =1", "a\r=1", "-1.5", "007", ""]
    assert header == ["'=name", "kind", "x"]
    assert rows == [[cell, cell, "-0.1"] for cell in safe]


LABELS = st.text("+-=@'a1é, \";", min_size=1, max_size=5).map(str.strip)


@given(st.lists(LABELS.filter(lambda label: label not in MISSING), min_size=1, max_size=6))
def test_labels_read_back_unchanged(tmp_path_factory, labels):
    path = tmp_path_factory.mktemp("round") / "out.csv"
    table = pd.DataFrame({"n": range(len(labels)), "+name": labels, "y": 0.5})
    write_csv([table], path)
    pd.testing.assert_frame_equal(read_table(path, text=["+name"]), table)


def test_other_types_and_long_identifiers_read_back_unchanged(tmp_path):
    table = pd.DataFrame({"id": [f"-p{n}" for n in range(2400)], "y": np.arange(2400) / 7})
    table["time"] = pd.to_timedelta(np.arange(2400) % 40, unit="D")
    table["ok"] = table["y"] > 3
    write_csv([table], tmp_path / "out.csv")
    read = read_table(tmp_path / "out.csv", id="id").reset_index()
    pd.testing.assert_frame_equal(
        read.astype({"time": table["time"].dtype}), table, check_exact=True
    )


def test_only_a_file_with_accents_gets_a_byte_order_mark(tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "_BLOCK", 4)
    path, tables = tmp_path / "out.csv", [pd.DataFrame({"site": [s]}) for s in ("Bern", "Zürich")]
    write_csv(tables[:1], path)
    assert path.read_bytes() == b"site\r\nBern\r\n"
    write_csv(tables, path)
    assert path.read_bytes() == "site\r\nBern\r\nZürich\r\n".encode("utf-8-sig")
    assert pd.read_csv(path)["site"].tolist() == ["Bern", "Zürich"]
    write_csv(tables, path, byte_order_mark=False)
    assert path.read_bytes().startswith(b"site")


def test_json_is_strict(tmp_path):
    value = {1: [np.nan, np.float32("inf"), pd.NA], "n": np.int8(3), "m": np.eye(1), "b": np.True_}
    write_json(value, tmp_path / "out.json")
    read = json.loads((tmp_path / "out.json").read_text(), parse_constant=lambda name: 1 / 0)
    assert read == {"1": [None, None, None], "n": 3, "m": [[1.0]], "b": True}
