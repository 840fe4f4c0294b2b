"""The limited columns, their curves, and the products."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from itecausal.outcomes.features import learn_columns, learn_curves
from itecausal.outcomes.products import choose_products


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def standardised(*columns):
    design = np.column_stack(columns).astype(float)
    return (design - design.mean(axis=0)) / design.std(axis=0)


def test_a_wild_value_sets_no_scale_and_counts_as_their_mean(rng):
    ages = rng.normal(60, 10, 300)
    design = standardised(np.append(ages, 9999))
    limited = learn_columns(design).features(design)[:, 0]
    assert_allclose(limited[:-1], standardised(ages)[:, 0])
    assert limited[-1] == 0


@pytest.mark.parametrize(
    ("draw", "shape"),
    [
        ("standard_normal", np.square),
        ("standard_normal", np.abs),
        ("standard_normal", lambda x: np.tanh(2 * x)),
        ("lognormal", np.log),
        ("lognormal", np.sqrt),
    ],
)
def test_the_curves_are_uncorrelated_and_follow_gentle_shapes(rng, draw, shape):
    values = getattr(rng, draw)(size=1000)
    design = standardised(values)
    (curves,) = learn_curves(design)
    features = np.column_stack([np.ones(1000), design, curves.features(design)])
    gram = features.T @ features / 1000
    assert_allclose(gram, np.diag(np.diag(gram)), atol=1e-8)
    assert np.linalg.lstsq(features, shape(values), rcond=None)[1] < 20 * shape(values).var()


def test_only_numeric_covariates_themselves_are_curved(rng):
    a, b = rng.normal(size=(2, 200))
    design = standardised(a, b > 0, rng.integers(3, size=200), a * b, a**3)
    curves = learn_curves(design, [(0,), (1,), (2,), (0, 1), (0,)])
    assert [(each.column, len(each.weights)) for each in curves] == [(0, 4), (2, 1)]


def test_a_product_of_unimportant_columns_must_show_in_the_residuals(rng):
    def pairs(strength):
        x, arm = rng.normal(size=(300, 12)), np.arange(300) % 2
        residuals = rng.normal(size=300) + strength * arm * x[:, 9] * x[:, 11]
        products = choose_products(x, arm, -np.arange(12.0), residuals)
        return set(zip(products.first, products.second, strict=True))

    assert np.mean([(9, 11) in pairs(1.5) for _ in range(30)]) > 0.9
    assert np.mean([len(pairs(0)) > 10 for _ in range(200)]) < 0.08
