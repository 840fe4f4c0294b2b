import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from itecausal.data.number_text import as_printed, first_stray


@given(st.lists(st.floats(-1e6, 1e6, width=32).filter(lambda x: abs(x) > 1e-9), min_size=1))
def test_single_precision_is_widened_as_numpy_prints_it(numbers):
    single = np.float32(numbers)
    assert as_printed(single).tolist() == [float(str(number)) for number in single]


def test_one_limit_among_numbers_is_a_stray():
    assert first_stray([0.5, "<0.1", "1.5", 2], [1, 1, 1, 1]) == 1
    assert first_stray(["1", "2"], [1, 1]) is None
    assert first_stray(["0", "1", "2+"], [30, 30, 30]) is None
