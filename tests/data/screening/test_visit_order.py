import pytest

from itecausal.data.screening.visit_order import evident_order


@pytest.mark.parametrize(
    "order",
    [
        ["Screening", "Baseline", "Day 3", "Week 2", "Week 12", "6 months", "Year 1"],
        ["baseline_arm_1", "week_4_arm_1", "week_12_arm_1"],
        ["V1", "V2", "V10"],
        ["Cycle 1 Day 8", "Cycle 2 Day 1", "Cycle 10 Day 1"],
        ["Day -7", "Day 1"],
    ],
)
def test_visits_are_ordered_by_their_times(order):
    assert evident_order(sorted(order, reverse=True)) == order


@pytest.mark.parametrize(
    "labels",
    [["early", "late"], ["Week 2", "Unscheduled"], ["Visit 2", "Week 1"], ["Day 7", "Week 1"]],
)
def test_an_unclear_order_is_not_guessed(labels):
    assert evident_order(labels) is None
