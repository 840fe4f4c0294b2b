from pathlib import Path

import pandas as pd
import pytest

from itecausal import ItecausalWarning, read_table
from itecausal.errors import FileError, SettingError

pytest.importorskip("pyreadr")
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


@pytest.mark.parametrize("name", ["gzip", "xz", "version2"])
def test_a_data_frame_is_read_as_r_shows_it(name, tmp_path):
    (tmp_path / "no ending").write_bytes((FILES / f"{name}.rds").read_bytes())
    pd.testing.assert_frame_equal(read_table(tmp_path / "no ending"), TRIAL)


def test_one_of_several_objects_is_chosen():
    path = FILES / "several.rda"
    with pytest.raises(FileError, match=r"data: 'visits' \(2 rows\), 'trial' \(3 rows\)\. Choose"):
        read_table(path)
    pd.testing.assert_frame_equal(read_table(path, sheet="trial"), TRIAL)
    assert read_table(path, sheet="visits")["week"].to_dict() == {"p": 4, "q": 8}
    with pytest.warns(ItecausalWarning, match="'trial' .* was read, and not 'visits'"):
        assert read_table(path, columns=["grade"])["grade"].cat.ordered
    with pytest.raises(SettingError, match="no data frame 'seed'"):
        read_table(path, sheet="seed")


@pytest.mark.parametrize("name", ["matrix_column.rds", "list.rds", "repeated.rds"])
def test_other_objects_get_a_remedy(name):
    with pytest.raises(FileError, match=r"[Ii]n R, "):
        read_table(FILES / name)


def test_a_file_that_is_cut_short(tmp_path):
    (tmp_path / "a.rds").write_bytes((FILES / "gzip.rds").read_bytes()[:-40])
    with pytest.raises(FileError, match="cut short"):
        read_table(tmp_path / "a.rds")
