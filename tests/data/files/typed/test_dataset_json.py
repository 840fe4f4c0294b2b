import json
import zlib

import pandas as pd
import pytest

from itecausal import read_table
from itecausal.errors import DataError, FileError

TYPES = {"USUBJID": "string", "SITE": "string", "AGE": "integer", "BMI": "decimal", "DAY": "date"}
ROWS = [["01", "701", 61, "1,021.125", "2024-01-31"], ["02", "", None, "23.250", ""]]
ABOUT = {
    "datasetJSONVersion": "1.1.0",
    "records": 2,
    "columns": [{"name": name, "dataType": kind} for name, kind in TYPES.items()],
}
LINES = "\n".join(map(json.dumps, [ABOUT, *ROWS])).encode()
OLD_TYPES = {"ITEMGROUPDATASEQ": "integer", **TYPES}
OLD = {
    "records": 2,
    "items": [{"name": name, "type": kind} for name, kind in OLD_TYPES.items()],
    "itemData": [[number, *row] for number, row in enumerate(ROWS, 1)],
}
FILES = {
    "a.json": json.dumps({**ABOUT, "rows": ROWS}).encode(),
    "indented.json": json.dumps({**ABOUT, "rows": ROWS}, indent=2).encode("utf-8-sig"),
    "wide.json": json.dumps({**ABOUT, "rows": ROWS}).encode("utf-16"),
    "a.ndjson": LINES,
    "a.dsjc": zlib.compress(LINES),
    "old.json": json.dumps({"clinicalData": {"itemGroupData": {"IG.ADSL": OLD}}}).encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_every_form_gives_the_declared_types(tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name])
    expected = {
        "SITE": pd.Categorical(["701", None]),
        "AGE": [61, None],
        "BMI": [1021.125, 23.25],
        "DAY": pd.to_datetime(["2024-01-31", None]).as_unit("us"),
    }
    expected = pd.DataFrame(expected, pd.Index(["01", "02"], name="USUBJID"))
    pd.testing.assert_frame_equal(read_table(tmp_path / name, id="USUBJID"), expected)


@pytest.mark.parametrize(
    ("content", "error", "message"),
    [
        ({**ABOUT, "rows": ROWS[:1]}, FileError, "declares 2 records but holds 1"),
        ({**ABOUT, "rows": [ROWS[0], ["02"]]}, FileError, "Row 2 .* each of the 5"),
        ({**ABOUT, "rows": [ROWS[0], ["02", "", "old", 1, ""]]}, DataError, "'AGE' is declared"),
        ({"columns": ["a"], "data": [[1]]}, FileError, "not CDISC Dataset-JSON"),
    ],
)
def test_faults_are_named(tmp_path, content, error, message):
    (tmp_path / "a.json").write_text(json.dumps(content))
    with pytest.raises(error, match=message):
        read_table(tmp_path / "a.json")
