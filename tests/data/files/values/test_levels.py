import pandas as pd
import pytest

from itecausal.data.files.values.levels import in_order
from itecausal.errors import SettingError

LABELS = {1: "none", 2: "mild", 3: "bad", 4: "worst", 9: "Not done"}


@pytest.mark.parametrize(
    ("cells", "given", "codes", "expected"),
    [
        (["low", "high"], ["low", "mid", "high"], None, ["low", "mid", "high"]),
        ([1, 4], ["1", "2", "3", "4"], None, [1, 2, 3, 4]),
        ([1, 2, 4, 5], [], None, [1, 2, 3, 4, 5]),
        ([1, 2, 5, 10], [], None, [1, 2, 5, 10]),
        (["none", "worst"], [], LABELS, ["none", "mild", "bad", "worst"]),
        (pd.Categorical(["a", "c"], list("cba"), ordered=True), [], None, ["c", "b", "a"]),
    ],
)
def test_an_ordered_scale_keeps_the_levels_that_nobody_has(cells, given, codes, expected):
    ordered = in_order(pd.Series(cells), given, codes)
    assert ordered.cat.categories.tolist() == expected
    assert ordered.tolist() == list(cells)


def test_a_mistyped_level_is_no_unused_one():
    with pytest.raises(SettingError, match="does not so name 'high'"):
        in_order(pd.Series(["low", "high"]), ["low", "hihg"], None)
