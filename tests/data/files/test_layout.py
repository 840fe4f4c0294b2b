import pandas as pd
import pytest

from itecausal import ItecausalWarning, read_table
from itecausal.data.files.options import ReadOptions
from itecausal.data.files.reader import read_cells, read_names, read_whole
from itecausal.errors import ColumnError, DataError

BODY = "".join(f"{n},{40 + n},{n}.5\n" for n in range(1, 9))
EXPECTED = {"id": [*range(1, 9)], "age": [*range(41, 49)], "y": [n + 0.5 for n in range(1, 9)]}
DESCRIPTIONS = 'id,age,y\nPatient,"Age,\nin years",Score\n'
IMPORT_IDS = ",".join(['"{""ImportId"":""x""}"'] * 3) + "\n"


def test_a_qualtrics_header_is_skipped_and_named(read):
    text = DESCRIPTIONS + IMPORT_IDS + BODY
    with pytest.warns(ItecausalWarning, match="line 2 .'Patient, Age.* and line 4 .*header_rows=3"):
        assert read(text).to_dict("list") == EXPECTED
    assert read(text, header_rows=3).to_dict("list") == EXPECTED


def test_other_header_rows_are_named_and_can_be_skipped(read, tmp_path):
    with pytest.raises(DataError, match=r"line 2 .* and line 4 \('years, points'\).*header_rows=3"):
        read(DESCRIPTIONS + ",years,points\n" + BODY)
    with pytest.raises(DataError, match="header_rows=2"):
        read(DESCRIPTIONS + BODY, columns=["y"])
    assert (
        read("Title\n" + DESCRIPTIONS + BODY, header=2, header_rows=2).to_dict("list") == EXPECTED
    )
    units = pd.DataFrame({"age": ["years"], "y": ["points"]})
    pd.concat([units, pd.DataFrame(EXPECTED)]).to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.raises(DataError, match="header_rows=2"):
        read_table(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx", header_rows=2).to_dict("list") == EXPECTED


def test_a_skipped_patient_is_announced(read):
    with pytest.warns(ItecausalWarning, match="skipped line 2 .* looks like a patient"):
        assert len(read("id,age,y\n" + BODY, header_rows=2)) == 7


def test_repeated_names_are_numbered_but_never_guessed(read):
    text = "done,x,done,done_1\n1,2,3,4\n"
    with pytest.warns(ItecausalWarning, match="are called 'done', so they were numbered"):
        assert read(text).iloc[0].to_dict() == {"done_2": 1, "x": 2, "done_3": 3, "done_1": 4}
    assert read(text, columns=["x", "done_3"]).iloc[0].tolist() == [2, 3]
    with pytest.raises(ColumnError, match=r"columns 1, 3 .* 'done_2', 'done_3'"):
        read(text, columns=["Done"])


def test_rows_are_chosen_before_cells_are_judged(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("id,test,value\n01,a,<5\n01,b,7\n02,a,1\n02,b,8\n")
    assert read_names(path, ReadOptions()) == ["id", "test", "value"]
    cells = read_cells(path, ReadOptions(columns=["value"]))
    assert cells.iloc[0].to_dict() == {"id": "01", "test": "a", "value": "<5"}
    assert read_whole(path, ReadOptions(id="id", rows=[1, 3]))["value"].to_dict() == {
        "01": 7,
        "02": 8,
    }
    with pytest.raises(DataError, match=r"row 3 \(line 4\) and row 4"):
        read_whole(path, ReadOptions(id="id", rows=[1, 2, 3]))
