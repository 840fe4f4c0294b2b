import csv
import json

import numpy as np
import pandas as pd

from itecausal.data.files.writers import write_csv, write_json


def test_text_never_becomes_a_formula_and_numbers_stay_numbers(tmp_path):
    text = ["=1+1", "+A1", "-x", "@SUM(A1)", " =1", "a\r=1", "-1.5", "007", None]
    table = pd.DataFrame({"=name": text, "kind": pd.Categorical(text), "x": -0.1})
    assert write_csv([table[:4], table[4:]], tmp_path / "out.csv") == 9
    with open(tmp_path / "out.csv", newline="") as stream:
        header, *rows = csv.reader(stream)
    safe = ["'=1+1", "'+A1", "'-x", "'@SUM(A1)", "' =1", "a\r=1", "-1.5", "007", ""]
    assert header == ["'=name", "kind", "x"]
    assert rows == [[cell, cell, "-0.1"] for cell in safe]


def test_json_is_strict(tmp_path):
    value = {1: [np.nan, np.float32("inf"), pd.NA], "n": np.int8(3), "m": np.eye(1), "b": np.True_}
    write_json(value, tmp_path / "out.json")
    read = json.loads((tmp_path / "out.json").read_text(), parse_constant=lambda name: 1 / 0)
    assert read == {"1": [None, None, None], "n": 3, "m": [[1.0]], "b": True}
