import numpy as np
import pytest

from itecausal.errors import DataError
from tests.data.tables import notes, patients, study


@pytest.mark.parametrize("column", ["age", "y"])
@pytest.mark.parametrize("code", [-99, -95, 999.9])
def test_a_missing_code_is_pointed_out(column, code):
    table = patients().astype({column: "float32"})
    table.loc[[4, 9], column] = np.float32(code)
    assert f"{column!r} has {code}" in notes(table)


@pytest.mark.parametrize(
    "arms", [[-99, 0, 1], ["", "placebo", "drug"], ["NULL", "placebo", "drug"]]
)
def test_a_missing_code_is_no_arm(arms):
    assert "Column 'arm' has" in notes(patients().assign(arm=[arms[0]] * 4 + arms[1:] * 28))


def test_a_wild_value_is_named_with_its_cell():
    table = patients().set_axis([f"p{row}" for row in range(60)])
    table.loc["p7", "age"] = 6120
    assert "'age' has 6120 in row 'p7'" in notes(table)


@pytest.mark.parametrize(
    "cells",
    [
        [f"{50 + row % 13} mL/min/1.73m2" for row in range(60)],
        [f"{10 * (row % 3 + 1)} mg" for row in range(60)],
        ["<0.1", *(f"0.{row % 4 + 1}" for row in range(59))],
        [f"{row % 7},5" for row in range(60)],
        ["", *["f", "m"] * 29, "."],
        ["UNK", *["yes", "no"] * 29, "no"],
    ],
)
def test_text_that_is_no_plain_category_is_pointed_out(cells):
    table = patients().assign(lab=cells)
    assert "'lab'" in notes(table, ["lab"])
    assert not notes(table, ["lab"], categorical="lab")


def test_many_numbers_with_a_unit_are_refused_by_their_cell():
    with pytest.raises(DataError, match="should hold numbers, but row 0 has '0 kg'"):
        study(patients().assign(lab=[f"{row} kg" for row in range(60)]), ["lab"])


@pytest.mark.parametrize("labels", [["<40", "40-60", ">60"], ["701", "702", "703"], [*"ABC"]])
def test_ordinary_categories_raise_no_alarm(labels):
    assert not notes(patients().assign(band=labels * 20), ["band"])
