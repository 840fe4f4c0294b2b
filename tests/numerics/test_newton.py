import numpy as np
import pytest

from itecausal.numerics.newton import maximise


@pytest.mark.parametrize("start", [1e-3, 1.0, 500.0])
def test_steps_that_leave_the_domain_are_halved(start):
    def gamma_density(point):
        (x,) = point
        value = 4 * np.log(x) - 2 * x if x > 0 else -np.inf
        return value, lambda: (np.array([4 / x - 2]), np.array([[4 / x**2]]))

    assert maximise(gamma_density, np.array([start])) == pytest.approx([2.0])
