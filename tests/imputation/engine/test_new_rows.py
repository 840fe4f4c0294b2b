import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import itecausal as ic
from itecausal.errors import ColumnError, DataError, SettingError
from tests.imputation.tables import assert_completes, correlated, drawn, mixed, with_holes


@pytest.fixture
def rng():
    return np.random.default_rng(2)


@pytest.mark.parametrize("method", ["pmm", "normal"])
@pytest.mark.parametrize("lost", ["x", "z", "xz"])
def test_new_rows_are_drawn_from_the_true_conditional(rng, method, lost):
    """The column z is complete in the fit."""
    fit = ic.impute(with_holes(correlated(rng, 3000, correlation=0.7), rng, "x"), 2, 2, method)
    new = correlated(rng, 2000, correlation=0.7)
    table = fit.transform(new.assign(**dict.fromkeys(lost, np.nan)))[1]
    assert table.mean().abs().max() < 0.1
    np.testing.assert_allclose(table.cov(), np.where(np.eye(3), 1, 0.7), atol=0.1)


@pytest.mark.parametrize("method", ["auto", "pmm", {"x": "normal"}, "midastouch", "mpmm", "cmi"])
def test_a_row_does_not_depend_on_the_others_or_their_order(rng, method):
    data = with_holes(mixed(rng), rng, ["x", "site"])
    new = with_holes(mixed(rng, 25), rng, ["x", "flag", "grade", "site"], 0.4)
    new.loc[3] = None
    together = ic.impute(data, 2, 2, method).transform(new)
    assert_completes(together, new)
    fit = ic.impute(data, 2, 2, method)
    for rows in ([7], [3], rng.permutation(25)[:15], np.arange(25)[::-1]):
        apart = fit.transform(new.iloc[rows].reset_index(drop=True))[1]
        assert_frame_equal(apart, together[1].iloc[rows].reset_index(drop=True), rtol=1e-9)


def test_equal_rows_get_different_draws_which_follow_their_identifiers(rng):
    fit = ic.impute(correlated(rng, 300).assign(id=range(300)), 1, 1, "normal")
    new = pd.DataFrame({"x": np.nan, "y": 0.0, "z": 0.0, "id": range(1000, 1400)})
    table = fit.transform(new)[0]
    assert_frame_equal(fit.transform(new[:100:-3])[0], table[:100:-3])
    for values in (table["x"], fit.transform(new.drop(columns="id"))[0]["x"]):
        assert values.std() == pytest.approx(np.sqrt(2 / 3), rel=0.2)


def test_new_rows_use_their_group_and_the_derived_rules(rng):
    data = correlated(rng, 200).assign(arm=np.repeat(["a", "b"], 100))
    data.loc[100:, "x"] += 100
    fit = ic.impute(with_holes(data, rng, "y"), 2, 2, by="arm", derived={"square": "x^2"})
    new = data.sample(30, random_state=0).assign(x=None, note="kept")
    table = fit.transform(new)[0]
    assert list(table) == [*new, "square"]
    assert ((table["x"] > 50) == (table["arm"] == "b")).all()
    assert (table["square"] == table["x"] ** 2).all()
    assert len(fit.transform(new[:0])[0]) == 0
    with pytest.raises(DataError, match="group 'c' of 'arm' was not in the fit"):
        fit.transform(new.assign(arm="c"))


def test_new_rows_may_have_other_types_and_another_column_order(rng):
    fit = ic.impute(with_holes(mixed(rng), rng), 2, 2)
    new = with_holes(mixed(rng, 30), rng)
    other = new.astype({"x": "Float64", "site": "category", "grade": object, "flag": object})
    other["site"] = other["site"].cat.reorder_categories(["south", "north", "east"])
    expected, found = fit.transform(new), fit.transform(other.iloc[:, ::-1])
    for label in new:
        assert (drawn(found, new, label) == drawn(expected, new, label)).all()


def test_bad_new_rows_are_explained(rng):
    data = with_holes(mixed(rng), rng)
    fit = ic.impute(data, 1, 1)
    with pytest.raises(ColumnError, match="'y' is not among the columns"):
        fit.transform(data.drop(columns="y"))
    with pytest.raises(DataError, match="'west', which the fit never saw"):
        fit.transform(data.assign(site="west"))
    with pytest.raises(SettingError, match="no chains to check"):
        fit.transform(data).check()
