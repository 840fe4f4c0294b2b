from decimal import Decimal

import pandas as pd
import pytest

from itecausal import ItecausalWarning, read_table
from itecausal.data.files.options import ReadOptions
from itecausal.data.files.reader import read_chunks
from itecausal.errors import FileError

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.parquet"


def test_an_index_of_consecutive_numbers(path):
    pd.DataFrame({"y": [1.5, 2, 3]}, pd.RangeIndex(1001, 1004, name="id")).to_parquet(path)
    assert read_table(path, id="id")["y"].to_dict() == {"1001": 1.5, "1002": 2, "1003": 3}
    assert read_table(path)["id"].tolist() == [1001, 1002, 1003]
    chunks = read_chunks(path, ReadOptions(id="id", columns=["y"]), rows=2)
    assert [chunk.index.tolist() for chunk in chunks] == [["1001", "1002"], ["1003"]]
    assert read_table(path, columns=["id"])["id"].tolist() == [1001, 1002, 1003]
    pq.write_table(pq.read_table(path).slice(1), path)
    assert list(read_table(path)) == ["y"]


def test_decimals_durations_and_numbered_levels(path):
    columns = {
        "dose": [Decimal("1.10"), None, Decimal("2.25")],
        "time": pd.to_timedelta([1, None, 30], unit="D"),
        "grade": pd.Categorical([1, 2, 4], [1, 2, 3, 4], ordered=True),
        "words": pd.Categorical(["low", "high", None], ["low", "mid", "high"], ordered=True),
        "site": pd.Categorical([7, None, 9]),
    }
    pd.DataFrame(columns).to_parquet(path)
    expected = pd.DataFrame({**columns, "dose": [1.1, None, 2.25]})
    pd.testing.assert_frame_equal(read_table(path), expected)


def test_levels_that_parquet_has_lost_are_announced(path):
    pd.DataFrame({"dose": pd.Categorical([10, 40], [10, 20, 40], ordered=True)}).to_parquet(path)
    with pytest.warns(ItecausalWarning, match="had 3 levels, but Parquet kept only the 2"):
        assert read_table(path)["dose"].cat.ordered


def test_repeated_names(path):
    pq.write_table(pa.table([[1, 2], [3, 4], [5, 6]], names=["x", "y", "x"]), path)
    assert read_table(path, columns=["x_2"])["x_2"].tolist() == [5, 6]


def test_a_closing_summary(path):
    pd.DataFrame({"name": ["a", "b", "mean"], "y": [1, 2, 1.5]}).to_parquet(path)
    with pytest.raises(FileError, match="row 3, starts with 'mean'"):
        read_table(path)
