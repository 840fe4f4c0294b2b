import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from itecausal.outcomes.probit.family import ShrunkenProbit
from itecausal.outcomes.probit.rounding import rounded_support
from itecausal.outcomes.transformed import Transformed
from tests.outcomes.probit.fitting import effects, fit_data, latent_trial, margins, training


def trial(shape, patients):
    x, arm, noise = latent_trial(patients, 2, 0)
    y = np.exp(0.7 * x[:, 0] + 0.4 * arm + 0.7 * noise)
    if shape == "days":
        days = np.minimum(np.ceil(400 * y), 1000)
        return training(
            "survival", x, arm, days, (np.arange(patients) % 5 == 0) & (days < 1000), 1e3
        )
    return training("numeric", x, arm, np.maximum(y - 0.6, 0) if shape == "zero-heavy" else y)


@pytest.mark.parametrize(
    ("model", "shape", "patients"),
    [
        (ShrunkenProbit(), "days", 400),
        (ShrunkenProbit(), "zero-heavy", 400),
        (ShrunkenProbit(), "skewed", 3000),
        (Transformed(), "skewed", 60),
    ],
)
def test_the_fit_keeps_its_answers_and_loses_the_patients_values(model, shape, patients):
    data = trial(shape, patients)
    full = fit_data(model, data)
    shared, x = full.without_patients(), data.design[:60]
    support = shared.arms[0].transformation.support
    assert set(support) & set(data.y) == {"days": {1000}, "zero-heavy": {0}}.get(shape, set())
    assert f"{data.y.max():g}" not in " ".join([shared.description, *shared.notes])

    exact, rounded = effects(full, x), effects(shared, x)
    assert (np.abs((rounded - exact).mean(axis=1)) < 0.02 * exact.std(axis=1)).all()
    scores = np.random.default_rng(0).normal(size=(2, 10, 1, 200))
    exact, rounded = (
        np.subtract(*(m.quantile(z) for m, z in zip(margins(fit, x), scores, strict=True)))
        for fit in (full, shared)
    )
    assert ((rounded - exact).std(axis=(0, 2)) < 0.02 * exact.std(axis=(0, 2))).all()


@given(st.integers(2, 2048), st.floats(0.1, 3), st.floats(-100, 100), st.integers(0, 3))
def test_rounding_keeps_the_order_the_range_and_the_heaps(size, skew, shift, heaps):
    rng = np.random.default_rng(size)
    support = np.unique(shift + rng.lognormal(0, skew, size))
    common = tuple(rng.choice(support, heaps))
    rounded = rounded_support(support, common)
    assert (np.diff(rounded, prepend=support[0], append=support[-1]) >= 0).all()
    assert set(rounded) & set(support) == set(common)
    assert (rounded == support)[np.isin(support, common)].all()
