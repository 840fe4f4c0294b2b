from pathlib import Path

import pandas as pd
import pytest

from itecausal import ItecausalWarning, read_table
from itecausal.data.files.options import ReadOptions
from itecausal.data.files.reader import read_cells
from itecausal.errors import FileError, SettingError

pytest.importorskip("rdata")
FILES = Path(__file__).parent / "r_files"
GRADES = ["low", "mid", "high"]
TRIAL = pd.DataFrame(
    {
        "id": ["001", "002", "003"],
        "arm": pd.Categorical(["placebo", "drug", None], ["placebo", "drug"]),
        "grade": pd.Categorical(["low", "high", "low"], GRADES, ordered=True),
        "same": pd.Categorical(["low", "high", "low"], GRADES),
        "count": [1, None, 3],
        "y": [1.5, None, None],
        "ok": pd.array([True, None, False], "boolean"),
        "day": pd.to_datetime(["2024-01-31", None, "1960-02-01"]).as_unit("us"),
        "weeks": [1, None, 3],
        "region": ["NA", float("nan"), "Zürich"],
        "site": pd.Categorical(["701", "88", "701"], ["88", "701"]),
    }
)


@pytest.mark.parametrize("name", ["gzip", "xz", "version2", "ascii"])
def test_a_data_frame_is_read_as_r_shows_it(name, tmp_path):
    (tmp_path / "no ending").write_bytes((FILES / f"{name}.rds").read_bytes())
    pd.testing.assert_frame_equal(read_table(tmp_path / "no ending"), TRIAL)


def test_uninterpreted_cells_keep_their_order():
    assert read_cells(FILES / "gzip.rds", ReadOptions())["grade"].dtype == TRIAL["grade"].dtype


def test_one_of_several_objects_is_chosen():
    path = FILES / "several.rda"
    with pytest.raises(FileError, match=r"data: 'visits', 'trial'\. Choose"):
        read_table(path)
    pd.testing.assert_frame_equal(read_table(path, sheet="trial"), TRIAL)
    assert read_table(path, sheet="visits")["week"].to_dict() == {"p": 4, "q": 8}
    with pytest.warns(ItecausalWarning, match="'trial' .* was read, and not 'visits'"):
        assert read_table(path, columns=["grade"])["grade"].cat.ordered
    with pytest.raises(SettingError, match="no data frame 'seed'"):
        read_table(path, sheet="seed")


def test_a_data_frame_in_a_list_is_found_and_a_vector_is_none():
    assert read_table(FILES / "list.rds")["week"].tolist() == [4, 8]
    with pytest.raises(FileError, match="holds no data frame"):
        read_table(FILES / "vector.rds")


def test_compact_vectors_matrices_and_value_labels():
    expected = {
        "sex": pd.Categorical(["1", "0", "1"]),
        "dose": pd.Categorical(["0.3", None, "2"]),
        "sorted": [1, 2.5, 3],
        "town": "Zürich",
        "y.time": [5, 6, 7],
        "y.status": [1, 0, 1],
        "smoker": pd.Categorical(["never", "daily", None], ["never", "daily"]),
        "at": pd.to_datetime(["2024-01-31 09:00"] * 3).as_unit("us"),
    }
    pd.testing.assert_frame_equal(read_table(FILES / "odd.rds"), pd.DataFrame(expected))


def test_what_pyreadr_writes(tmp_path):
    pyreadr = pytest.importorskip("pyreadr")
    table = TRIAL[["id", "count", "y", "day"]].assign(town=["Zürich", None, "Bern"], n=[1, 2, 3])
    pyreadr.write_rds(str(tmp_path / "a.rds"), table)
    pyreadr.write_rdata(str(tmp_path / "a.rda"), table, df_name="trial", compress="gzip")
    for name in ("a.rds", "a.rda"):
        pd.testing.assert_frame_equal(read_table(tmp_path / name), table)


def test_a_file_that_is_cut_short(tmp_path):
    (tmp_path / "a.rds").write_bytes((FILES / "gzip.rds").read_bytes()[:-40])
    with pytest.raises(FileError, match="cut short"):
        read_table(tmp_path / "a.rds")
