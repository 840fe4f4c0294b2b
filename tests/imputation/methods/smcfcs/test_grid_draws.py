import numpy as np
import pytest
from scipy import stats

from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.methods.smcfcs.grid_draws import draw_scores

CASES = {
    "two arms": (lambda z: z + z * z - 3, False),
    "far tail": (lambda z: z + z * z - 20, False),
    "beyond six SDs": (lambda z: z + z * z / 50 * 40 - 90, False),
    "two narrow peaks": (lambda z: (z + z * z - 1) / 0.001, False),
    "narrow at the vertex": (lambda z: ((z - 0.3) ** 2 + 0.001) / 0.001, False),
    "three peaks": (lambda z: (z**3 - 2 * z) / 0.2, False),
    "flat": (lambda z: 0 * z, False),
    "logistic": (lambda z: 3 * z - 2 * z * z, True),
}


@pytest.mark.parametrize("case", CASES)
def test_draws_follow_the_density_found_by_brute_force(case):
    curve, logistic = CASES[case]
    points = np.linspace(-14, 14, 700_001)
    likelihood = -np.logaddexp(0, curve(points)) if logistic else -0.5 * curve(points) ** 2
    density = likelihood - 0.5 * points**2
    total = np.cumsum(np.exp(density - density.max()))
    noise = RowRandom.from_generator(np.random.default_rng(0), 10_000)
    drawn, evidence = draw_scores(lambda z, rows: curve(z), noise, logistic)
    assert stats.kstest(drawn, lambda z: np.interp(z, points, total / total[-1])).pvalue > 0.001
    # Widening a peak keeps its area only where the curve and the prior are nearly straight.
    if case not in ("beyond six SDs", "narrow at the vertex"):
        integral = 0.25 * np.exp(evidence - density.max()).mean()
        assert integral == pytest.approx(total[-1] * (points[1] - points[0]), rel=0.05)
