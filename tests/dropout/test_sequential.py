import numpy as np
import pandas as pd
import pytest

import itecausal as ic
from itecausal.errors import OutcomeError, SettingError
from tests.dropout.trials import COVARIANCE, EFFECTS, RHO, VISITS, trial
from tests.effects.trials import covered


def fitted(table, visits=VISITS, imputations=20, **more):
    model = ic.SPC(RHO, imputations=imputations, iterations=4)
    return model.fit(table, "y", "arm", ["x"], visits=visits, **more)


@pytest.mark.parametrize("kind", ["numeric", "binary", "ordinal"])
def test_earlier_visits_remove_the_bias_of_dropout(kind):
    table, outcomes = trial(np.random.default_rng(0), 6000, kind)
    truth = np.diff(outcomes).mean()
    with_visits, without = (fitted(table, v, 6).ate().iloc[0] for v in (VISITS, None))
    assert without.estimate - truth > 4 * without.se
    assert abs(with_visits.estimate - truth) < 2.5 * with_visits.se


def test_dropouts_intervals_are_narrower_and_cover():
    table, outcomes = trial(np.random.default_rng(1), 6000)
    lost = np.flatnonzero(table["y"].isna())
    # At a low rho more of the effect is the patient's own unseen outcome.
    informed, blind = (fitted(table, v, 6).ite().take(lost) for v in (VISITS, None))
    assert 0.935 < covered(informed.summary(), np.diff(outcomes)[lost, 0]).mean() < 0.965
    assert 0.46 < covered(informed.summary(0.5), np.diff(outcomes)[lost, 0]).mean() < 0.54
    assert informed.summary()["sd"].mean() < blind.summary()["sd"].mean()
    assert informed.summary(rho=0)["sd"].mean() < 0.92 * blind.summary(rho=0)["sd"].mean()
    parts = informed.variance_parts()
    assert (parts["missing_covariates"] == 0).all()
    np.testing.assert_allclose(parts.iloc[:, 2:].sum(axis=1), informed.summary()["sd"] ** 2)


@pytest.mark.parametrize("dropout", ["jump_to_reference", "copy_reference", "copy_increments"])
def test_reference_based_means_are_those_of_the_joint_normal(dropout):
    """The oracle conditions one multivariate normal with the true parameters."""
    table = trial(np.random.default_rng(2), 8000)[0]
    lost = table[table["y"].isna() & (table["arm"] == 1)]
    expected = []
    for first, second, _, _, x in lost.itertuples(index=False):
        seen = np.array([first] if np.isnan(second) else [first, second])
        k, reference = len(seen), np.full(3, x / 2)
        before = reference[:k] + EFFECTS[:k] * (dropout != "copy_reference")
        after = reference[2] + EFFECTS[k - 1] * (dropout == "copy_increments")
        expected.append(
            after + COVARIANCE[2, :k] @ np.linalg.solve(COVARIANCE[:k, :k], seen - before)
        )
    tables = fitted(table, imputations=4, dropout=dropout).complete(4)
    imputed = np.mean([each.loc[lost.index, "y[1]"] for each in tables], axis=0)
    assert abs(np.mean(imputed - expected)) < 0.05
    assert np.std(imputed - expected) < 0.1


def test_gaps_and_missing_covariates_are_filled_and_saved(tmp_path):
    rng = np.random.default_rng(3)
    table, outcomes = trial(rng, 900)
    table["first"] = table["first"].mask(table["second"].notna() & (rng.random(900) < 0.2))
    table["x"] = table["x"].mask(rng.random(900) < 0.2)
    model = fitted(table, imputations=5)
    effect, summary = model.ate().iloc[0], model.ite().summary()
    assert abs(effect.estimate - np.diff(outcomes).mean()) < 2.5 * effect.se
    assert 0.925 < covered(summary, np.diff(outcomes)[:, 0]).mean() < 0.975
    model.save(tmp_path / "model.itc")
    loaded = ic.load(tmp_path / "model.itc")
    pd.testing.assert_frame_equal(loaded.ite().summary(), summary)
    assert len(loaded.predict(pd.DataFrame({"x": [0.3, np.nan]})).summary()) == 2


def test_visits_change_nothing_if_no_outcome_is_missing():
    table = trial(np.random.default_rng(4), 200)[0].dropna()
    pd.testing.assert_frame_equal(fitted(table).cate(), fitted(table, None).cate())


def test_what_cannot_be_used_is_named():
    table = trial(np.random.default_rng(5), 200, "binary")[0]
    with pytest.raises(SettingError, match="jump_to_reference"):
        fitted(table, dropout="jump_to_referenc")
    with pytest.raises(SettingError, match=r"is binary.*dropout_sensitivity"):
        fitted(table, dropout="copy_reference")
    with pytest.raises(OutcomeError, match=r"visit 'first' has the values.*Code them alike"):
        fitted(table.assign(first=table["first"] + 1))
    with pytest.warns(ic.ItecausalWarning, match="'first' is constant and was set aside"):
        fitted(table.assign(first=0), imputations=2)
