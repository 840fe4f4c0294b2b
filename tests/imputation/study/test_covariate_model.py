"""The fitted models that draw for patients, and what a file holds of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from itecausal.data.stored import STORED_CLASSES
from itecausal.data.study import prepare_study
from itecausal.imputation.study import patient_models
from itecausal.imputation.study.covariates import impute_covariates
from itecausal.storage.codec import Decoder, Encoder
from tests.imputation.engine.test_two_level import clinics, intraclass, with_holes

COVARIATES = ["age", "marker", "dose", "age_proxy", "smoker", "site", "stage"]


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def patients(rng, n):
    a, b, c, d, e, f = np.sqrt(0.4) * rng.normal(size=n) + np.sqrt(0.6) * rng.normal(size=(6, n))
    table = pd.DataFrame(
        {
            "age": 60 + 10 * a,
            "marker": np.exp(b),
            "dose": np.where(c > 0, np.exp(c), 0.0),
            "age_proxy": a + 0.1 * rng.normal(size=n),
            "smoker": d > 1,
            "site": np.array(list("abc"))[np.argmax([e, rng.normal(size=n), -e / 2], axis=0)],
            "stage": np.digitize(f, [0, 1, 1.8]),
            "arm": np.arange(n) % 2,
        }
    )
    return table.assign(y=a + table["arm"] * table["marker"] + rng.normal(size=n))


def imputed(table, covariates=COVARIATES, method="auto", m=4, **settings):
    study = prepare_study(table, "y", "arm", covariates, **settings)
    return study, impute_covariates(study, method, m=m, iterations=3, seed=1, n_jobs=None)


def saved(imputations):
    encoder = Encoder()
    tree = encoder.encode(imputations, "it")
    loaded = Decoder(encoder.arrays, lambda tag, fields: STORED_CLASSES[tag](**fields)).decode(tree)
    return loaded, encoder.arrays


def without_rows(study):
    empty = replace(study.outcome, values=np.empty(0), censored=np.empty(0, bool))
    rows = {"index": study.index[:0], "covariates": study.covariates[:0], "arm": study.arm[:0]}
    return replace(study, outcome=empty, **rows)


def coverage(draws, truth):
    low, high = np.quantile(draws, [0.025, 0.975], axis=1)
    return np.mean((low <= truth) & (truth <= high))


@pytest.mark.parametrize(
    "lost",
    [["age"], ["marker"], ["dose"], ["age", "age_proxy"], ["marker", "smoker", "site"], COVARIATES],
    ids=" ".join,
)
def test_a_model_without_patients_covers_new_ones(rng, lost):
    study, imputations = imputed(with_holes(patients(rng, 3000), rng, ["marker", "site"], 0.2))
    shared = saved(imputations.without_patients(study))[0]
    new = patients(rng, 2500)
    truth = prepare_study(new, "y", "arm", COVARIATES).covariates
    coded = np.where(np.isin(COVARIATES, lost), np.nan, truth)
    draws = shared.draw_new(without_rows(study), coded, 240)

    def effect(covariates):
        """Mostly the missing covariates, whose ties a little noise breaks."""
        standard = covariates / truth.std(axis=0)
        return standard.sum(axis=-1) + 0.05 * rng.normal(size=covariates.shape[:-1])

    assert 0.93 < coverage(effect(draws), effect(truth)) < 0.97
    assert (draws[..., 1:3] >= 0).all()


def test_categories_and_heaps_keep_their_shares(rng):
    study, imputations = imputed(patients(rng, 4000))
    for position in (2, 4, 5, 6):
        truth, coded = study.covariates[:, position], study.covariates.copy()
        coded[:, position] = np.nan
        zero = imputations.draw_new(study, coded, 40)[..., position] == 0
        for among in (study.covariates[:, 0] < 55, study.covariates[:, 0] > 65):
            assert zero[among].mean() == pytest.approx(np.mean(truth[among] == 0), abs=0.04)


def test_a_rare_level_stays_rare(rng):
    table = patients(rng, 500).assign(smoker=np.arange(500) < 3)
    study, imputations = imputed(table)
    coded = np.where(np.equal(COVARIATES, "smoker"), np.nan, study.covariates)
    assert 0.003 < imputations.draw_new(study, coded, 100)[..., 4].mean() < 0.01


def test_a_model_without_patients_holds_no_value_of_theirs_and_does_not_grow(rng):
    sizes = []
    for n in (301, 3001):
        # Imputations of a uniform column pile up at the ends of its range.
        table = patients(rng, n).assign(age=rng.uniform(40, 80, n))
        study, imputations = imputed(with_holes(table, rng, ["age", "marker"], 0.5), m=2)
        arrays = saved(imputations.without_patients(study))[1]
        numbers = np.concatenate([array.ravel() for array in arrays]).astype(float)
        own = study.covariates[:, :4]
        assert not np.isin(numbers, own[own != 0]).any()
        sizes.append(len(numbers))
    assert sizes[1] == pytest.approx(sizes[0], rel=0.02)


@pytest.mark.parametrize("method", ["auto", "pmm", "cmi"])
def test_a_saved_model_draws_alike_without_fitting(rng, monkeypatch, method):
    table = with_holes(patients(rng, 200), rng, ["marker", "site", "y"], 0.2)
    study, imputations = imputed(
        table.assign(ward=np.arange(200) // 10), method=method, m=2, cluster="ward"
    )
    rows = np.arange(200)

    def draws(own):
        given = [own.draw_study(study, rows, 30, outcome) for outcome in (True, False)]
        return [*given, own.draw_new(study, np.full((1, 7), np.nan), 30)]

    expected, loaded = draws(imputations), saved(imputations.with_models(study))[0]
    monkeypatch.setattr(patient_models, "fit_covariate_model", None)
    monkeypatch.setattr(patient_models, "Conditionals", None)
    for found, own in zip(draws(loaded), expected, strict=True):
        np.testing.assert_array_equal(found, own)


def test_plain_matching_draws_only_observed_values(rng):
    study, imputations = imputed(with_holes(patients(rng, 200), rng, ["age"]), method="pmm", m=2)
    draws = (
        imputations.draw_study(study, np.arange(200), 30),
        imputations.draw_new(study, study.covariates, 30),
    )
    assert np.isin(np.array(draws)[..., 0], study.covariates[:, 0]).all()


@pytest.mark.parametrize("label", ["age", "age_proxy"])
def test_a_wild_value_does_not_move_the_others_imputations(rng, label):
    table = patients(rng, 400)
    holes = with_holes(table, rng, ["age"], 0.3)
    lost, first = holes["age"].isna().to_numpy(), holes["age"].first_valid_index()

    def errors(data):
        study, imputations = imputed(data, ["age", "age_proxy"])
        chain = np.mean([imputations.completed(study, k)[lost, 0] for k in range(4)], axis=0)
        draws = imputations.draw_study(study, np.arange(400), 40)
        assert (draws[first, :, :2] == data.loc[first, ["age", "age_proxy"]].to_numpy(float)).all()
        found = chain, draws[lost, :, 0].mean(axis=1)
        return np.array([np.std(own - table["age"][lost]) for own in found])

    wild = holes.copy()
    wild.loc[first, label] = 9999
    assert (errors(wild) < 1.3 * errors(holes)).all()


@pytest.mark.parametrize("given_outcome", [True, False])
def test_a_study_patient_is_drawn_given_the_cluster(rng, given_outcome):
    table = clinics(rng, 150)
    number = table["clinic"].str[1:].astype(int)
    table = table.assign(arm=number % 2, y=table["x"] / 2 + rng.normal(size=len(table)))
    holes = with_holes(table, rng, ["x", "flag", "beds"])
    holes.loc[number < 10, "beds"] = np.nan
    study, imputations = imputed(holes, ["x", "flag", "beds", "z"], m=5, cluster="clinic")
    draws = imputations.draw_study(study, np.arange(len(table)), 240, given_outcome)
    lost = holes["x"].isna().to_numpy()
    assert 0.93 < coverage(draws[lost, :, 0], table["x"][lost]) < 0.97
    for tables in (
        draws[:, :5].swapaxes(0, 1),
        [imputations.completed(study, k) for k in range(5)],
    ):
        for position, label in enumerate(["x", "flag"]):
            found = np.mean([intraclass(own[:, position], number) for own in tables])
            assert found == pytest.approx(intraclass(table[label] * 1.0, number), rel=0.17)
        assert all(pd.Series(own[:, 2]).groupby(number).nunique().max() == 1 for own in tables)
