import datetime
import enum
import uuid
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import stats

from itecausal.data.columns import Column
from itecausal.data.stored import STORED_CLASSES
from itecausal.errors import ModelFileError
from itecausal.storage.archive import read_archive, write_archive
from itecausal.storage.codec import Decoder, Encoder


def build(tag, fields):
    return STORED_CLASSES[tag](**fields)


@pytest.fixture(scope="module")
def through_a_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("codec") / "value.itc"

    def through(value):
        encoder = Encoder()
        write_archive(path, encoder.encode(value, "the value"), encoder.arrays)
        tree, stored, _ = read_archive(path)
        return Decoder(stored, build).decode(tree)

    return through


@pytest.mark.parametrize(
    "label",
    [
        *(None, True, 2**80, 0.1, float("-inf"), float("nan"), "é\ud800", b"\xff", ("a", (1, 2.0))),
        *(np.int8(3), np.float32(0.1), np.True_, np.str_("x"), np.datetime64("2024-01-31")),
        *(Decimal("1.10"), Fraction(1, 3), uuid.UUID(int=7), frozenset([1]), range(2, 9, 3)),
        *(datetime.date(2024, 1, 31), datetime.datetime(2024, 1, 31, 8), datetime.timedelta(1, 2)),
        *(pd.NA, pd.NaT, pd.Timedelta(5), pd.Period("2024Q1"), pd.Interval(0, 1.5, "left")),
        *(pd.Timestamp("2024-01-31"), pd.Timestamp("2024-07-01", tz="Europe/Amsterdam")),
        {("a", "b"): ["array", 0], 1: {"new": None}},
    ],
    ids=lambda label: type(label).__name__,
)
def test_labels_keep_their_type_and_value(through_a_file, label):
    assert repr(through_a_file(label)) == repr(label)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(10, 0, -2, name=("a", 1)),
        pd.Index([3, 3, 1], dtype="uint8"),
        pd.Index(["007", None, "x"], name="id"),
        pd.Index(["a", "b"], dtype=object),
        pd.Index(["a", None], dtype="string"),
        pd.Index([1, None], dtype="Int64"),
        pd.Index([("a", 1), ("b", 2)], tupleize_cols=False),
        pd.Index([1, "a", None, 2.5]),
        pd.Index([], dtype=object),
        pd.MultiIndex.from_tuples([("a", 1), ("b", None)], names=["site", None]),
        pd.DatetimeIndex(["2024-01-31", None]),
        pd.DatetimeIndex(["2024-10-27 00:30"], tz="UTC").tz_convert("Europe/Amsterdam"),
        pd.to_timedelta([1, 2], "D"),
        pd.period_range("2024-01", periods=2, freq="M"),
        pd.interval_range(0, 3),
        pd.CategoricalIndex(["b", "a"], ["b", "c", "a"], ordered=True),
    ],
    ids=lambda index: str(index.dtype),
)
def test_any_index_and_column_comes_back(through_a_file, index):
    pd.testing.assert_index_equal(through_a_file(index), index, exact=True)
    if index.nlevels == 1:
        frame = pd.DataFrame({0: pd.Series(index, index), "x": 1.5})
        pd.testing.assert_frame_equal(through_a_file(frame), frame)


@given(
    arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_dims=0, min_side=0)), st.data()
)
def test_arrays_keep_their_bytes_and_their_order_in_memory(through_a_file, array, data):
    array = array.transpose(data.draw(st.permutations(range(array.ndim))))
    back = through_a_file(array)
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.shape, array.tobytes())
    assert back.flags.f_contiguous == array.flags.f_contiguous


@pytest.mark.parametrize(
    "rho",
    [
        stats.beta(5, b=2, scale=0.9),
        stats.bernoulli(0.3),
        stats.rv_discrete(values=([0.2, 0.7], [0.4, 0.6])),
        stats.rv_histogram(([1, 3], [0, 0.2, 1]), density=False)(scale=0.5),
    ],
)
def test_distributions_keep_their_quantiles(through_a_file, rho):
    levels = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(through_a_file(rho).ppf(levels), rho.ppf(levels), rtol=1e-14)


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_a_generator_goes_on_where_it_was(through_a_file, bits):
    rng = np.random.Generator(bits(1))
    rng.random(3)
    assert through_a_file(rng).random() == rng.random()
    seeds = np.random.SeedSequence(4).spawn(2)[1]
    assert through_a_file(seeds).generate_state(1) == seeds.generate_state(1)


def test_what_is_shared_is_stored_once(through_a_file):
    column, array = Column("a", "numeric"), np.arange(3)
    back = through_a_file([column, array, Column("b", "ordered", (1, 2)), column, array])
    assert back[0] == column
    assert back[0] is back[3]
    assert back[1] is back[4]


class OwnColumn(Column):
    pass


class OwnUniform(stats.rv_continuous):
    pass


@pytest.mark.parametrize(
    "value",
    [len, enum.IntEnum("Arm", "A").A, OwnColumn("a", "numeric"), OwnUniform(name="uniform")()],
)
def test_what_would_need_pickle_is_refused(through_a_file, value):
    with pytest.raises(ModelFileError, match=r"the value holds a .* pickle"):
        through_a_file([value])


@pytest.mark.parametrize("node", [["eval", "1"], ["distribution", "norm_gen", [], {}]])
def test_only_known_names_are_looked_up(node):
    with pytest.raises((KeyError, ValueError)):
        Decoder([], build).decode(node)
