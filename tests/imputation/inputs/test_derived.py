import numpy as np
import pandas as pd
import pytest

import itecausal as ic
from itecausal.errors import SettingError


@pytest.fixture
def data():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 2)), columns=["x", "y"])
    table.loc[::5, "x"] = table.loc[1::9, "y"] = np.nan
    return table


def sign(table):
    return np.where(table.x > 0, "high", "low")


def band(table):
    return pd.cut(table.x, [-np.inf, 0, 1, 99, np.inf], labels=["low", "mid", "high", "absurd"])


@pytest.mark.parametrize("rule", [sign, band, lambda table: pd.cut(table.x, [-9, 0, 9])])
def test_a_rule_may_return_labels(data, rule):
    imputations = ic.impute(data, 2, 2, derived={"s": rule})
    for table in [*imputations, imputations.transform(data[:9])[1]]:
        assert list(table.s) == list(rule(table))
    assert len(imputations.pool("y ~ s")) == imputations[0].s.nunique()


def test_ordered_labels_keep_their_order_and_unused_levels(data):
    table = ic.impute(data, 1, 1, derived={"s": band})[0]
    assert table.s.dtype == band(table).dtype


def test_labels_feed_later_rules(data):
    rules = {"x2": "x^2", "s": lambda t: np.where(t.x2 > 3, "far", "near")}
    table = ic.impute(data, 1, 2, derived={**rules, "far": lambda t: t.s == "far"})[0]
    assert table.far.tolist() == (table.x**2 > 3).tolist()


def test_a_rule_may_give_a_label_that_the_column_lacks(data):
    data["s"] = pd.Series(sign(data)).where(data.x <= 0)
    table = ic.impute(data, 1, 2, derived={"s": sign})[0]
    assert list(table.s) == list(sign(table))


def test_a_rule_with_other_labels_than_its_column_is_refused(data):
    data["s"] = pd.Series(np.where(data.x > 0, "HI", "LO")).where(data.x.notna())
    with pytest.raises(SettingError, match="column's own labels"):
        ic.impute(data, derived={"s": sign})
