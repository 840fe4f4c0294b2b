import pytest
from hypothesis import given
from hypothesis import strategies as st

from itecausal.reporting.text import label, percent


@given(st.text(st.characters(exclude_categories=()), max_size=60), st.integers(10, 40))
def test_any_label_is_one_short_line_that_can_be_written(text, most):
    shown = label(text, most)
    assert len(shown) <= most
    assert b"\n" not in shown.encode()
    assert shown == text or len(text) > most or not text.isprintable()


def test_a_long_label_keeps_both_ends_and_cannot_reverse_its_neighbours():
    assert label("site-" + "x" * 200 + "-017", 12) == "site-x…x-017"
    assert label("a\u202eb") == "a\\u202eb"
    assert label(("Paris", 7)) == "Paris, 7"


@pytest.mark.parametrize(
    ("share", "shown"),
    [(0, "0%"), (0.004, "<1%"), (0.006, "1%"), (0.994, "99%"), (0.996, ">99%"), (1, "100%")],
)
def test_a_doubt_is_not_rounded_into_a_certainty(share, shown):
    assert percent(share) == shown
