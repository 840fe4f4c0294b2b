import numpy as np
import pytest

from itecausal.data.missing_codes import likely_codes, missing_words, na_may_be_label

PRESSURES = np.linspace(110.5, 170.5, 60)
AGES = np.arange(30.0, 70)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        *((PRESSURES, [code]) for code in [-95, -97, -99, -1, -9999, 777, 888, 999.9, 9998, 99981]),
        (PRESSURES, [-96, -95, 999]),
        (PRESSURES - 140, [-98, -96]),
        (AGES, [-555]),
        ([0, 1] * 9, [-96]),
        ([1, 2] * 9, [7, 9]),
        ([1, 2, 3, 4, 5], [77, 99]),
        ([1, 2, 3, 4, 5], [88]),
    ],
)
def test_codes_that_stand_apart(values, codes):
    assert likely_codes(np.array([*values, *codes, np.nan])) == codes


def test_a_code_that_piles_up_inside_the_range():
    assert likely_codes(np.array([*np.arange(100.0, 1500, 7), *[999] * 8])) == [999]


@pytest.mark.parametrize(
    "values",
    [
        [88, 91, 93, 94, 95, 96, 97, 98, 99] * 9,
        [*range(18, 90), 96, 98],
        [-1, 0, 1],
        [-1, 1],
        [*range(1, 400, 9), 587, 991, 999],
        [0, 1, 7],
        [0, 88],
        range(-9, 10),
        range(-99, 100),
        [np.nan],
    ],
)
def test_true_values_are_no_codes(values):
    assert likely_codes(np.array(values, float)) == []


def test_clean_measurements_hardly_ever_get_a_warning():
    rng = np.random.default_rng(0)
    draws = [
        lambda n: rng.normal(60, 13, n),
        lambda n: rng.normal(-3, 3, n),
        lambda n: rng.normal(-20, 30, n),
        lambda n: rng.poisson(3, n),
        lambda n: rng.lognormal(3, 0.8, n),
        lambda n: np.minimum(rng.normal(96, 3, n), 99),
    ]
    columns = [np.round(draw(n)) for draw in draws for n in (30, 300) for _ in range(50)]
    assert np.mean([bool(likely_codes(values)) for values in columns]) < 0.01


def test_a_pooled_site_is_no_code():
    sites = np.array([1.0, 2, 3, 999, -99])
    assert likely_codes(sites, "SITEGR1") == [-99]


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (["yes", "no", "UNK", "NI", "Not asked (NASK)"], ["UNK", "NI", "Not asked (NASK)"]),
        (["Yes", "No", "Unknown"], ["Unknown"]),
        (["White", "Black", "Unknown"], []),
        (["NY", "ND", "CA"], []),
        (["701", "999"], []),
        (["None", "Other"], []),
    ],
)
def test_words(labels, words):
    assert missing_words(labels) == words


def test_na_is_suspected_only_among_abbreviations():
    assert na_may_be_label(["EU", "APAC"], "x", False)
    assert na_may_be_label(["ZA", "BW"], "country", False)
    assert not na_may_be_label(["CR", "PR", "SD", "PD"], "response", False)
    assert not na_may_be_label(["Y", "N"], "smoker", True)
