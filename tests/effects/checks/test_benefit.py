import numpy as np
import pandas as pd
import pytest

import itecausal as ic
from benchmarks._studies import trial
from itecausal.effects.checks.benefit import benefit_tables
from tests.effects.checks.held_out import least_squares


def repeated(trials, patients, **design):
    rng = np.random.default_rng(0)
    found = [
        benefit_tables(*least_squares(*trial("numeric", patients, rng, **design)), 1)
        for _ in range(trials)
    ]
    return [pd.concat(tables) for tables in zip(*found, strict=True)]


def covers(table, truth, prefix=""):
    return ((table[f"{prefix}lower"] < truth) & (truth < table[f"{prefix}upper"])).mean()


def test_a_known_modifier_is_covered():
    # The benefit is uniform on (-1.8, 1.8), so in the top share q it averages 1.8 (1 - q).
    area, curve, calibration, groups = repeated(200, 800, modifier=1.2)
    assert area.estimate.mean() == pytest.approx(0.9, abs=0.03)
    assert 0.92 <= covers(area, 0.9) <= 0.98
    inner = curve[curve.share < 1]
    assert 0.92 <= covers(inner, 1.8 * (1 - inner.share)) <= 0.98
    assert 0.92 <= covers(groups, 0.72 * (groups.group - 3)) <= 0.98
    assert covers(calibration, 1, "slope_") >= 0.92
    assert calibration.slope.mean() == pytest.approx(1, abs=0.03)


def test_a_ranking_by_noise_is_covered_although_the_folds_share_it():
    area, *_ = repeated(200, 400, count=10)
    assert 0.92 <= covers(area, 0) <= 0.98
    assert (area.lower > 0).mean() <= 0.05


def test_the_area_is_the_mean_of_the_curve_over_patients():
    study, held_out = least_squares(*trial("numeric", 5000, np.random.default_rng(0), modifier=1))
    scores = np.diff(held_out.scores(held_out.predicted))[:, 0]
    areas = []
    for k in range(5):
        own = held_out.fold == k
        ranked = scores[own][np.argsort(-np.diff(held_out.predicted[own])[:, 0])]
        areas.append(np.mean(ranked.cumsum() / np.arange(1, len(ranked) + 1)) - ranked.mean())
    area = benefit_tables(study, held_out, 1).targeting.iloc[0]
    assert area.estimate == pytest.approx(np.mean(areas), abs=area.se / 10)


def test_ties_are_shared_and_a_benefit_is_positive_in_either_direction():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"arm": np.arange(4000) % 2, "group": rng.random(4000) < 0.5})
    data["y"] = rng.normal(size=4000) - data.arm * data.group
    check = ic.SPC(0.5, higher_is_better=False).fit(data, "y", "arm", ["group"]).check()
    area = check.targeting.iloc[0]
    benefits = -data.groupby(["group", "arm"]).y.mean().unstack().diff(axis=1)[1].to_numpy()
    assert area.estimate == pytest.approx(np.diff(benefits)[0] * np.log(2) / 2, abs=area.se / 4)
    assert check.benefit_curve.observed.tolist() == pytest.approx(benefits, abs=0.02)
    assert "picks out the patients who benefit most" in check.reading[3]

    flat = ic.SPC(0.5).fit(data, "y", "arm").check()
    assert flat.targeting[["estimate", "se"]].to_numpy().tolist() == [[0, 0]]
    assert flat.benefit_calibration.slope.isna().all()
