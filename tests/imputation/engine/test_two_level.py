"""Imputation of rows that come in clusters."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import itecausal as ic
from itecausal.errors import DataError, SettingError
from itecausal.imputation import SMCFCS


@pytest.fixture
def rng():
    return np.random.default_rng(8)


def clinics(rng, count, size=20, icc=0.3):
    clinic = np.repeat(np.arange(count), rng.integers(size // 2, 3 * size // 2, count))
    rows = len(clinic)

    def clustered():
        between = np.sqrt(icc) * rng.normal(size=count)[clinic]
        return between + np.sqrt(1 - icc) * rng.normal(size=rows)

    z, beds = rng.normal(size=rows), rng.normal(size=count).round(2)[clinic]
    scores = np.column_stack([clustered() for _ in range(3)])
    return pd.DataFrame(
        {
            "clinic": [f"c{number}" for number in clinic],
            "z": z,
            "beds": beds,
            "region": np.array(["north", "south", "west"])[rng.integers(3, size=count)][clinic],
            "x": 0.5 * z + clustered(),
            "flag": clustered() > 0.3,
            "kind": np.array(list("abc"))[scores.argmax(axis=1)],
            "grade": pd.cut(clustered(), [-9, -0.5, 0.5, 9], labels=["low", "middle", "high"]),
        }
    )


def with_holes(table, rng, labels, share=0.4):
    return table.assign(**{c: table[c].mask(rng.random(len(table)) < share) for c in labels})


def intraclass(values, clinic):
    """The correlation over all pairs of rows in one cluster."""
    standard = pd.Series((values - values.mean()) / values.std()).astype(float)
    sizes, sums = standard.groupby(clinic).size(), standard.groupby(clinic).sum()
    return ((sums**2).sum() - (standard**2).sum()) / (sizes * (sizes - 1)).sum()


@pytest.mark.parametrize(
    ("label", "score", "method"),
    [
        ("x", lambda x: x, "auto"),
        ("x", lambda x: x, "normal"),
        ("x", lambda x: x, "cmi"),
        ("x", lambda x: x, SMCFCS("z")),
        ("flag", lambda flag: flag.astype(float), "auto"),
        ("kind", lambda kind: kind == "a", "auto"),
        ("grade", lambda grade: grade.cat.codes, "auto"),
    ],
)
def test_the_intraclass_correlation_is_kept(rng, label, score, method):
    table = clinics(rng, 250)[["clinic", "z", label]]
    holes = with_holes(table, rng, [label])

    def ratio(**settings):
        tables = ic.impute(holes, 3, 5, method, **settings)
        found = np.mean([intraclass(score(own[label]), table["clinic"]) for own in tables])
        return found / intraclass(score(table[label]), table["clinic"])

    assert 0.85 < ratio(cluster="clinic") < 1.15
    assert ratio(exclude="clinic") < 0.5


def test_imputed_cluster_means_are_calibrated(rng):
    """Also those of clusters in which the column is wholly missing."""
    table = clinics(rng, 2000, size=12)[["clinic", "z", "x"]]
    holes = with_holes(table, rng, ["x"], 0.6)
    holes.loc[table["clinic"].str.endswith(("0", "1", "2")), "x"] = np.nan
    tables = ic.impute(holes, 39, 1, "normal", cluster="clinic")
    means = np.array([own.groupby("clinic")["x"].mean() for own in tables])
    truth = table.groupby("clinic")["x"].mean().to_numpy()
    assert 0.925 < np.mean((means.min(axis=0) <= truth) & (truth <= means.max(axis=0))) < 0.975


@settings(max_examples=12, deadline=None)
@given(
    st.integers(0, 1000),
    st.sampled_from(["auto", "pmm", "midastouch", "mpmm", "cmi", SMCFCS("z")]),
    st.sampled_from([None, "ward"]),
)
def test_a_column_that_describes_clusters_gets_one_value_for_each(seed, method, by):
    rng = np.random.default_rng(seed)
    table = clinics(rng, 12)[["clinic", "z", "x", "beds", "region"]]
    table["ward"] = np.arange(len(table)) % 2
    holes = with_holes(table, rng, ["x", "beds", "region"], 0.3)
    holes.loc[table["clinic"].isin(["c0", "c5"]), ["beds", "region"]] = np.nan
    known = holes.groupby("clinic")["beds"].transform("count") > 0
    imputations = ic.impute(holes, 2, 2, method, by, cluster="clinic")
    for own in imputations:
        assert own.notna().all(axis=None)
        assert (own.groupby("clinic")[["beds", "region"]].nunique() == 1).all(axis=None)
        assert own["beds"][known].equals(table["beds"][known])
    assert {*imputations.events.query("kind == 'cluster'")["column"]} == {"beds", "region"}


def test_a_missing_cluster_value_follows_its_rows(rng):
    table = clinics(rng, 200, size=8)[["clinic", "beds", "z"]]
    table["z"] += table["beds"]
    lost = table["clinic"].str.endswith(("0", "1", "2"))
    holes = table.assign(beds=table["beds"].mask(lost))
    own = ic.impute(holes, 1, cluster="clinic", derived={"squared": "beds^2"})[0]
    # The clusters' means of z have a reliability of about 8 / 9.
    assert own["beds"][lost].corr(table["beds"][lost]) == pytest.approx(0.88, abs=0.08)
    np.testing.assert_allclose(own["squared"], own["beds"] ** 2)


def test_checks_new_rows_and_overimputation_go_with_clusters(rng):
    holes = with_holes(clinics(rng, 10), rng, ["x", "flag", "beds"], 0.2)
    imputations = ic.impute(holes, 2, 2, cluster="clinic", overimpute=["z"])
    assert imputations.transform(holes.drop(columns="clinic"))[1].notna().all(axis=None)
    assert len(imputations.check(draws=40).predictive) == 3


def test_unusable_clusters_are_refused(rng):
    holes = with_holes(clinics(rng, 4), rng, ["x"])
    with pytest.raises(DataError, match="'clinic' is missing in 1 rows, first in row 3"):
        ic.impute(holes.assign(clinic=holes["clinic"].mask(holes.index == 3)), cluster="clinic")
    with pytest.raises(DataError, match="one cluster"):
        ic.impute(holes.assign(clinic="c0"), cluster="clinic")
    with pytest.raises(SettingError, match="not one of by="):
        ic.impute(holes, by="clinic", cluster="clinic")
