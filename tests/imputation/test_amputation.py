import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import itecausal as ic
from itecausal.errors import ColumnError, DataError, SettingError

ROWS = 40_000
SHAPES = {"left": np.negative, "mid": lambda s: -abs(s), "tail": abs, "right": np.positive}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "x": rng.normal(size=ROWS),
            "y": 50 * rng.exponential(size=ROWS),
            "z": rng.normal(9, 3, ROWS),
        }
    )


def standard(values):
    return ((values - values.mean()) / values.std()).to_numpy()


def logistic_slopes(lost, *columns):
    design = np.column_stack([np.ones(len(lost)), *columns])
    beta = np.zeros(design.shape[1])
    for _ in range(8):
        chance = expit(design @ beta)
        beta += np.linalg.solve(
            (design.T * chance * (1 - chance)) @ design, design.T @ (lost - chance)
        )
    return beta[1:]


@pytest.mark.parametrize("mechanism", SHAPES)
def test_the_log_odds_follow_the_mechanism_and_a_skewed_score_keeps_the_proportion(
    table, mechanism
):
    amputed = ic.ampute(table, "x", proportion=0.3, mechanism=mechanism, weights={"y": 1}, rng=0)
    lost = amputed["x"].isna().to_numpy()
    assert lost.mean() == pytest.approx(0.3, abs=0.008)
    slopes = logistic_slopes(lost, SHAPES[mechanism](standard(table["y"])), table["x"])
    assert slopes == pytest.approx([1, 0], abs=0.1)


def test_mcar_depends_on_nothing(table):
    lost = ic.ampute(table, "x", proportion=0.4, rng=0)["x"].isna().to_numpy()
    assert lost.mean() == pytest.approx(0.4, abs=0.008)
    assert logistic_slopes(lost, *(standard(table[c]) for c in table)) == pytest.approx(
        [0, 0, 0], abs=0.04
    )


@pytest.mark.parametrize(
    ("weights", "slopes"), [({"y": 3, "z": -4}, [0.6, -0.8]), (None, [0.5**0.5] * 2)]
)
def test_weights_apply_to_standardised_columns(table, weights, slopes):
    lost = ic.ampute(table, "x", mechanism="right", weights=weights, rng=0)["x"].isna().to_numpy()
    found = logistic_slopes(lost, standard(table["y"]), standard(table["z"]))
    assert found == pytest.approx(slopes, abs=0.05)


def test_each_pattern_has_its_own_frequency_mechanism_and_weights(table):
    lost = ic.ampute(
        table,
        [("x", "y"), "z"],
        proportion=0.4,
        frequencies=[3, 1],
        mechanism=["left", "right"],
        weights=[{"z": 1}, {"x": 1}],
        rng=0,
    ).isna()
    assert lost["x"].equals(lost["y"])
    assert not (lost["x"] & lost["z"]).any()
    assert lost.mean().tolist() == pytest.approx([0.3, 0.3, 0.1], abs=0.008)
    assert table["z"][lost["x"]].mean() < 8
    assert table["x"][lost["z"]].mean() > 0.4


def test_every_dtype_keeps_its_other_values():
    data = pd.DataFrame(
        {
            "count": np.arange(40),
            "huge": 2**60 + np.arange(40),
            "flag": [True, False] * 20,
            "text": list("ab") * 20,
            "grade": pd.Categorical(list("lh") * 20, categories=list("lh"), ordered=True),
            7: pd.date_range("2020-01-01", periods=40),
        }
    ).set_axis([0, 1] * 20)
    amputed = ic.ampute(data, [tuple(data.columns)], rng=0)
    kept = amputed["count"].notna().to_numpy()
    assert 0 < kept.sum() < 40
    assert amputed[~kept].isna().all(axis=None)
    pd.testing.assert_frame_equal(amputed[kept].astype(data.dtypes), data[kept], check_exact=True)


@given(st.integers(0, 2**32), st.floats(0, 1), st.sampled_from(["mcar", *SHAPES]))
def test_only_the_pattern_changes_and_the_seed_decides(seed, proportion, mechanism):
    data = pd.DataFrame(np.random.default_rng(seed).normal(size=(30, 3)))
    before = data.copy()
    first, second = (
        ic.ampute(data, [(0, 2)], proportion=proportion, mechanism=mechanism, rng=seed)
        for _ in range(2)
    )
    assert data.equals(before)
    assert first.equals(second)
    assert first[1].equals(data[1])
    assert first.fillna(data).equals(data)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"proportion": 30}, SettingError, "between 0 and 1"),
        ({"mechanism": "mar"}, SettingError, "'right'"),
        ({"patterns": ["xx"]}, ColumnError, "Did you mean 'x'"),
        ({"patterns": ("x", "z")}, SettingError, "both together"),
        ({"patterns": [()]}, SettingError, "without columns"),
        ({"weights": {"z": 1}}, SettingError, "no effect"),
        ({"frequencies": [1, 2]}, SettingError, "2 entries for 1 patterns"),
        ({"frequencies": [-1]}, SettingError, "negative"),
        ({"mechanism": "left", "weights": {"site": 1}}, DataError, "'site' has unordered"),
        ({"mechanism": "left", "weights": {"gap": 1}}, DataError, "'gap' already lacks 1"),
        ({"mechanism": "left", "weights": {"z": 0}}, DataError, "same in every row"),
        ({"mechanism": "left", "weights": [3]}, SettingError, "map columns"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    data = pd.DataFrame({"x": [1, 2, 3], "z": [3, 1, 2], "site": [*"abc"], "gap": [1, None, 2]})
    with pytest.raises(error, match=message):
        ic.ampute(data, **{"patterns": ["x"], **arguments})
