import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from itecausal.data.columns import Column
from itecausal.data.design import build_design
from itecausal.data.terms import Term, parse_terms
from itecausal.errors import TermError

COLUMNS = [Column("age", "numeric"), Column("a*b", "numeric"), Column(7, "unordered", (1, 2, 3))]


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("age^2", [Term((0, 0))]),
        ([" age ** 3 "], [Term((0, 0)), Term((0, 0, 0))]),
        (["7:age", "age*7"], [Term((0, 2))]),
        ([("a*b", 7)], [Term((1, 2))]),
        (["a*b"], []),
        (["spline(age)", "spline(a*b, df=5)"], [Term((0,), 3), Term((1,), 5)]),
    ],
)
def test_terms_are_read(terms, expected):
    assert list(parse_terms(terms, COLUMNS)) == expected


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("agee^2", "Did you mean 'age'"),
        ("age^0", "power of 0"),
        ("age^9", "degree 9"),
        ("7^2", "categorical column 7"),
        ("spline(7)", "numeric column"),
        ("print(age)", "not a covariate"),
        (3.5, "neither text nor a tuple"),
    ],
)
def test_bad_terms_are_named(term, message):
    with pytest.raises(TermError, match=message):
        parse_terms([term], COLUMNS)


@given(st.integers(0, 2**32), st.integers(2, 8))
def test_a_spline_spans_the_natural_cubic_splines_on_its_knots(seed, df):
    rng = np.random.default_rng(seed)
    age = rng.gamma(3, 10, 300)
    design = build_design(age[:, None], COLUMNS[:1], [Term((0,), df)]).matrix(age[:, None])
    knots = np.quantile(age, np.linspace(0.05, 0.95, df + 1))
    spline = CubicSpline(knots, rng.standard_normal(df + 1), bc_type="natural")
    inside = np.clip(age, knots[0], knots[-1])
    curve = spline(inside) + spline(inside, 1) * (age - inside)
    basis = np.column_stack([np.ones(300), design])
    assert design.shape[1] == df
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, curve)[0], curve, atol=1e-6)


@pytest.mark.parametrize("spread", [0.2, 2.0])
@pytest.mark.parametrize("df", [2, 4, 12])
def test_a_design_without_patients_has_no_knot_at_a_value_and_the_same_columns(spread, df):
    coded = np.random.default_rng(df).lognormal(0, spread, (201, 2))
    design = build_design(coded, COLUMNS[:2], [Term((0, 1)), Term((0,), df)])
    shared, full = design.without_patients(), design.matrix(coded)

    def distance(knots):
        return np.abs(full[:, :1] - knots).min()

    assert distance(design.knots[1]) < 1e-12
    assert distance(shared.knots[1]) > 1e-9
    assert (np.abs(shared.matrix(coded) - full).max(axis=0) <= 1e-3 * full.std(axis=0)).all()
