import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from pandas.testing import assert_frame_equal

import itecausal as ic
from itecausal.errors import ColumnError, DataError, SettingError
from itecausal.imputation import PMM
from itecausal.imputation.engine.chain import ChainState
from tests.imputation.tables import assert_completes, correlated, drawn, mixed, with_holes


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def data(rng):
    return with_holes(mixed(rng), rng, share=0.15)


def visits(imputations):
    table = imputations.methods
    return dict(zip(table["column"], table["predictors"], strict=True))


def test_auto_picks_by_kind(data):
    methods = ic.impute(data, 1, 1).methods["method"]
    names = [type(method).__name__ for method in methods]
    assert names == ["PMM", "PMM", "Logistic", "Ordinal", "Multinomial"]


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_the_seed_alone_decides_the_draws(data, backend):
    data = data.assign(group=np.arange(len(data)) % 2)
    options = {"m": 2, "iterations": 2, "by": "group", "derived": {"xy": "x*y"}}
    serial = ic.impute(data, rng=5, n_jobs=1, **options)
    with parallel_config(backend):
        parallel = ic.impute(data, rng=5, n_jobs=2, **options)
    assert_frame_equal(parallel.long(), serial.long(), check_exact=True)
    assert_frame_equal(parallel.events, serial.events)
    assert not serial[0].equals(serial[1])
    assert not serial[0].equals(ic.impute(data, rng=6, **options)[0])


def test_the_updated_gram_matrix_is_that_of_the_donors(data, monkeypatch):
    updated, gaps = ChainState._gram_of_donors, []

    def compared(filled, located, lacking):
        donors = filled.group.coding.matrix(filled.values)[located.donors]
        gram = updated(filled, located, lacking)
        gaps.append(np.abs(gram - donors.T @ donors).max())
        return gram

    monkeypatch.setattr(ChainState, "_gram_of_donors", compared)
    ic.impute(data, 1, 12, {("x", "y"): "mpmm", "site": "pmm", "grade": "pmm"})
    ic.impute(data, 1, 12, "pmm", derived={"xy": "x*y"})
    assert len(gaps) > 80
    assert max(gaps) < 1e-9


def test_groups_keep_their_own_slopes(rng):
    x, sign = rng.normal(size=800), rng.choice([-1, 1], 800)
    full = pd.DataFrame({"x": x, "y": sign * x + 0.3 * rng.normal(size=800), "sign": sign})
    data = with_holes(full.assign(site=np.arange(800) % 2), rng, ["y"], 0.4)
    holes = data["y"].isna()

    def error(by):
        return (ic.impute(data, 1, 1, by=by)[0]["y"] - full["y"])[holes].std()

    assert error("sign") == pytest.approx(0.3 * np.sqrt(2), rel=0.2)
    assert error(["site", "sign"]) == pytest.approx(0.3 * np.sqrt(2), rel=0.2)
    assert error(None) > 1


def test_predictors_can_be_chosen_in_four_ways(rng):
    full = correlated(rng, 1000, correlation=0.8).assign(noise=rng.normal(size=1000))
    data = with_holes(full, rng, ["y"])
    table = pd.DataFrame([[1, 0, 1, 0]], ["y"], data.columns)
    for options in (
        {"predictors": ["x", "z"]},
        {"predictors": {"y": ["x", "z"]}},
        {"predictors": table},
        {"min_correlation": 0.2},
    ):
        assert visits(ic.impute(data, 1, 1, **options)) == {"y": ["x", "z"]}
    blind = ic.impute(data, 1, 1, predictors={"y": []})[0][data["y"].isna()]
    assert abs(blind["y"].corr(blind["x"])) < 0.2


def test_the_order_of_visits(data):
    assert list(visits(ic.impute(data, 1, 1, order=["site", "y"])))[:3] == ["site", "y", "x"]
    monotone = list(visits(ic.impute(data, 1, 1, order="monotone")))
    assert data[monotone].isna().sum().is_monotonic_increasing


def test_columns_that_are_missing_together_need_one_iteration(rng):
    full = correlated(rng, 3000, "wxyz", 0.9)
    data = full.copy()
    data.loc[:1499, ["x", "y", "z"]] = np.nan
    np.testing.assert_allclose(ic.impute(data, 1, 1)[0][:1500].corr(), full.corr(), atol=0.02)


def test_an_overimputed_cell_is_not_its_own_donor(rng):
    data = correlated(rng, 50)
    table = ic.impute(data, 1, 1, PMM(donors=1, matching=2), overimpute="y")[0]
    assert table["y"].isin(data["y"]).all()
    assert (table["y"] != data["y"]).all()


def test_derived_columns_follow_every_visit_and_predict_others(rng):
    full = correlated(rng, 600, "xz")
    full["y"] = full["x"] ** 2 + 0.2 * rng.normal(size=600)
    data, gaps = with_holes(full, rng, "xy"), []
    rules = {"square": "x^2", "ratio": lambda table: table["square"] / (5 + table["z"])}

    def monitor(table):
        gaps.append((table["square"] - table["x"] ** 2).abs().max())
        return table["y"].mean()

    imputations = ic.impute(data, 2, 4, derived=rules, monitor=monitor)
    assert gaps == [0] * 16
    assert visits(imputations) == {"x": ["z", "y"], "y": ["x", "z", "square", "ratio"]}
    table = imputations[1]
    assert (table["ratio"] == table["x"] ** 2 / (5 + table["z"])).all()
    assert (table["y"] - full["y"])[data["y"].isna() & data["x"].notna()].abs().median() < 0.5
    traces = imputations.check().traces.query("statistic == 'monitor' and column == 'y'")
    assert traces["value"].iloc[-1] == pytest.approx(table["y"].mean())


def test_a_derived_column_keeps_its_observed_cells_and_its_categories(rng):
    data = with_holes(correlated(rng, 80), rng, "x")
    data["high"] = pd.Series(np.where(data["x"] > 0, "yes", "no")).mask(data["x"].isna())
    rule = {"high": lambda table: np.where(table["x"] > 0, "yes", "no")}
    imputations = ic.impute(data, 2, 2, derived=rule)
    assert_completes(imputations, data)
    assert ((imputations[0]["high"] == "yes") == (imputations[0]["x"] > 0)).all()


def test_overimputation_redraws_the_marked_cells_and_nothing_else(rng):
    data = with_holes(correlated(rng, 1000, correlation=0.8), rng, "x")
    mask = pd.DataFrame(False, data.index, data.columns)
    mask.loc[:499, "y"] = True
    plain, over = (ic.impute(data, 2, 2, "normal", overimpute=given) for given in (None, mask))
    assert_frame_equal(over.imputed, mask | data.isna())
    assert_frame_equal(over[1].mask(mask), plain[1].mask(mask))
    residual = np.sqrt(1 - 2 * 0.8**2 / 1.8)
    assert (over[1]["y"] - data["y"])[:500].std() == pytest.approx(np.sqrt(2) * residual, rel=0.12)
    assert_frame_equal(ic.impute(data, 2, 2, "normal", overimpute=mask.to_numpy())[0], over[0])


def test_derived_cells_follow_overimputed_ones(data):
    data = data.assign(square=data["x"] ** 2)
    table = ic.impute(data, 1, 2, derived={"square": "x^2"}, overimpute=["x", "site"])[0]
    assert (table["square"] == table["x"] ** 2).all()
    assert (table["x"] != data["x"]).mean() > 0.7
    assert 0.2 < (table["site"] == data["site"]).mean() < 0.8


def test_codes_can_be_declared_categories_and_columns_excluded(rng):
    data = with_holes(correlated(rng, 90).assign(code=rng.choice([1, 5, 9], 90)), rng)
    imputations = ic.impute(data, 1, 2, categorical="code", exclude="z")
    assert visits(imputations) == {"x": ["y", "code"], "y": ["x", "code"], "code": ["x", "y"]}
    assert set(drawn(imputations, data, "code").ravel()) == {1, 5, 9}
    assert imputations[0]["z"].equals(data["z"])


def test_the_result_is_a_sequence_of_independent_tables(data):
    imputations = ic.impute(data, 3, 1)
    first, long = imputations[0], imputations.long(include_original=True)
    assert_frame_equal(long[long["imputation"] == 0].iloc[:, 1:], data)
    assert_frame_equal(long[long["imputation"] == 3].iloc[:, 1:], imputations[-1])
    first["x"], data["y"] = 0.0, 0.0
    assert imputations[:1][0][["x", "y"]].std().min() > 0.5
    assert_frame_equal(pickle.loads(pickle.dumps(imputations))[2], imputations[2])
    with pytest.raises(IndexError, match="3 imputations"):
        imputations[3]


def test_only_the_imputed_cells_are_stored_for_each_imputation(rng):
    data = with_holes(correlated(rng, 2000, range(10)), rng, [0], 0.1)
    few, many = (len(pickle.dumps(ic.impute(data, m, 1))) for m in (1, 21))
    assert (many - few) / 20 < 1.5 * 8 * data[0].isna().sum()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"m": 0}, SettingError, "m=0"),
        ({"iterations": 2.5}, SettingError, "iterations=2.5"),
        ({"rng": "one"}, SettingError, "rng='one'"),
        ({"n_jobs": 0}, SettingError, "n_jobs=0"),
        ({"method": "pnm"}, SettingError, "Did you mean 'pmm'"),
        ({"method": "logreg"}, SettingError, "Use 'logistic'"),
        ({"method": PMM}, SettingError, r"Write PMM\(\)"),
        ({"method": {"sit": "pmm"}}, ColumnError, "Did you mean 'site'"),
        ({"method": {"x": "pmm", ("x", "y"): "mpmm"}}, SettingError, "'x' twice"),
        ({"by": "arm"}, ColumnError, "'arm'"),
        ({"predictors": {"x": ["w"]}}, ColumnError, "predictors= names 'w'"),
        ({"min_correlation": 2}, SettingError, "between 0 and 1"),
        ({"order": ["x", "x"]}, SettingError, "twice"),
        ({"derived": ["x^2"]}, SettingError, "must be a dict"),
        ({"derived": {"w": "x*site"}}, SettingError, "not a product of numeric"),
        ({"derived": {"w": "v^2", "v": "x^2"}}, SettingError, "before that is derived"),
        ({"derived": {"w": lambda table: table["q"]}}, SettingError, "rule of 'w' failed"),
        ({"derived": {"w": lambda table: np.log(table["x"])}}, DataError, "rule of 'w' gives"),
        ({"derived": {"y": "x^2"}, "method": {"y": "pmm"}}, SettingError, "both a method"),
        ({"overimpute": np.ones((2, 2), bool)}, SettingError, "one flag for each cell"),
        ({"monitor": "mean"}, SettingError, "must be a function"),
        ({"monitor": lambda table: table}, SettingError, "returned a DataFrame"),
        ({"monitor": len, "by": "half"}, SettingError, "cannot be combined"),
    ],
)
def test_bad_arguments_are_explained(data, options, error, words):
    with pytest.raises(error, match=words):
        ic.impute(data.assign(half=data.index % 2), **options)


def test_bad_tables_are_explained(data):
    with pytest.raises(DataError, match="must be a DataFrame"):
        ic.impute(data.to_numpy())
    with pytest.raises(DataError, match="empty"):
        ic.impute(data[:0])
    with pytest.raises(ColumnError, match="Several columns are called 'x'"):
        ic.impute(data[["x", "x"]])
