"""The search for rules, against least squares on every subset."""

from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from itecausal.outcomes.surfaces.rules.basis import as_basis, cut_points
from itecausal.outcomes.surfaces.rules.selection import ALL_ARMS, _Fit, _stepwise, select_rules
from itecausal.outcomes.surfaces.surface import Sample

PATIENTS = 200


def problem(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(7, PATIENTS)) + 0.6 * rng.normal(size=PATIENTS)
    y = rng.choice([0, 0, 0.2, 0.6], 7) @ values + rng.normal(size=PATIENTS)
    return values, y, rng.uniform(3, 9, 7)


def squares(values, y, subset):
    x = values[list(subset)].T
    return ((y - x @ np.linalg.lstsq(x, y, rcond=None)[0]) ** 2).sum()


@given(st.integers(0, 1000))
def test_each_moves_gain_is_that_of_a_refit(seed):
    values, y, costs = problem(seed)
    held, rest = [0, 1, 2], [3, 4, 5, 6]

    def gain(subset):
        fall = (PATIENTS - 3) * np.log(squares(values, y, held) / squares(values, y, subset))
        return fall + costs[held].sum() - costs[subset].sum()

    fit = _Fit.of(values[held], y, costs[held], PATIENTS)
    new = values[rest]
    entries = fit.entries(new @ values[held].T, (new**2).sum(axis=1), new @ y, costs[rest])
    swaps = [[gain([*held[:j], k, *held[j + 1 :]]) for j in range(4)] for k in rest]
    assert_allclose(entries, swaps, atol=1e-3)
    assert_allclose(fit.drops(), [gain(held[:j] + held[j + 1 :]) for j in held], atol=1e-3)


def test_single_moves_reach_the_best_subset():
    shortfalls = []
    for seed in range(25):
        values, y, costs = problem(seed)
        scores = {
            subset: PATIENTS * np.log(squares(values, y, subset)) + costs[list(subset)].sum()
            for size in range(8)
            for subset in combinations(range(7), size)
        }
        found = tuple(sorted(_stepwise(values, y, costs, 0, PATIENTS)[0]))
        shortfalls.append(scores[found] - min(scores.values()))
    assert np.mean(np.array(shortfalls) == 0) >= 0.9
    assert max(shortfalls) < 1


def test_a_subgroup_in_one_arm_is_found_and_noise_seldom_buys_a_rule():
    rng, arm = np.random.default_rng(0), np.arange(400) % 2
    x = rng.normal(size=(400, 5))
    cuts, inside = [cut_points(column) for column in x.T], (x[:, 1] > 0.3) & (x[:, 3] < 0.5)

    def search(signal):
        y = signal + rng.normal(size=400)
        return select_rules(Sample(x, arm, y / y.std(), np.ones(400), 2), cuts, rng)

    chosen = search(3.0 * inside * arm)
    values = as_basis([rule for rule, _ in chosen], cuts, x).features(x)
    applies = np.array([(arm == own) | (own == ALL_ARMS) for _, own in chosen])
    found = np.vstack([values.T * applies, arm, 1 - arm])
    assert len(chosen) <= 3
    assert squares(found, inside * arm, range(len(found))) < 0.1 * 200 * inside.var()
    assert np.mean([len(search(0)) for _ in range(20)]) < 0.5
