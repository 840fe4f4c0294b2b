import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter
from scipy.special import expit

import itecausal as ic
from itecausal.errors import ColumnError, ItecausalWarning, SettingError
from itecausal.imputation import SMCFCS, PolynomialCombination
from itecausal.imputation.diagnostics.convergence import r_hat_limit, split_r_hat
from tests.imputation.tables import correlated, drawn, mixed, with_holes


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def quadratic(x, rng):
    return pd.DataFrame({"x": x, "square": x**2, "y": x + x**2 + rng.normal(size=len(x))})


def test_the_descriptive_tables_agree_with_pandas(rng):
    data = with_holes(mixed(rng), rng, ["x", "site"]).assign(half=np.arange(120) % 2)
    imputations = ic.impute(data, 3, 4, by="half")
    check, x = imputations.check(), drawn(imputations, data, "x")
    found = {tuple(row): count for count, row in check.patterns.iterrows()}
    assert found == data[["x", "site"]].isna().value_counts().to_dict()

    last = check.traces.query("column == 'x' and iteration == 4")
    np.testing.assert_allclose(last["value"], [*x.mean(axis=1), *x.std(axis=1)])
    number, *levels = check.distributions.to_dict("records")
    assert (number["observed"], number["imputed"]) == (data["x"].count(), x.shape[1])
    difference = (x.mean() - data["x"].mean()) / data["x"].std(ddof=0)
    assert number["difference"] == pytest.approx(difference)
    sites = drawn(imputations, data, "site")
    assert {row["level"]: row["imputed_mean"] for row in levels} == {
        level: (sites == level).mean() for level in ("east", "north", "south")
    }


def test_r_hat_by_hand():
    traces = np.array([[9, 9, 9, 9, 0, 2, 1, 3], [7, 7, 7, 7, 4, 6, 5, 7.0]])
    between = np.var([1, 2, 5, 6], ddof=1)
    assert split_r_hat(traces) == pytest.approx(np.sqrt((0.5 * 2 + between) / 2))
    assert split_r_hat(np.ones((2, 8))) == 1
    assert np.isnan(split_r_hat(traces[:, :4]))


@pytest.mark.parametrize("iterations", [10, 60])
def test_mixed_chains_rarely_pass_the_limit_and_stuck_ones_do(rng, iterations):
    def share_flagged(memory):
        chains = lfilter([1], [1, -memory], rng.normal(size=(300, 5, 200)))[..., -iterations:]
        return np.mean([split_r_hat(own) > r_hat_limit(5, iterations, 1) for own in chains])

    assert share_flagged(0.3) < 0.03
    assert share_flagged(0.98) > 0.9


def test_a_slow_chain_is_named(rng):
    slow = correlated(rng, 4000, "xy", 0.9)
    slow.loc[100:2049, "x"] = slow.loc[2050:, "y"] = np.nan
    imputations = ic.impute(slow, method="normal", monitor=lambda table: table.corr().iloc[0, 1])
    assert "'x', 'y' have not mixed" in repr(imputations.check(draws=40, max_rows=100))
    quick = ic.impute(with_holes(correlated(rng, 200), rng))
    assert "that chance allows" in repr(quick.check(draws=40))


def test_the_checks_prefer_the_quadratic_model_to_the_linear(rng):
    full = quadratic(rng.uniform(-3, 3, 1000), rng)
    data = ic.ampute(full, ["y"], proportion=0.3, mechanism="right", weights={"x": 1}, rng=rng)
    right, wrong = (
        ic.impute(data, 2, 1, "normal", predictors=names).check(draws=100)
        for names in (["x", "square"], ["x"])
    )
    good, bad = right.predictive.iloc[0], wrong.predictive.iloc[0]
    assert good["cells"] == data["y"].count()
    assert good["coverage"] == pytest.approx(0.95, abs=0.025)
    assert good["distance"] == pytest.approx(np.sqrt(2 / np.pi), rel=0.08)
    assert good["width"] == pytest.approx(3.92, rel=0.1)
    assert min(bad["distance"] / good["distance"], bad["width"] / good["width"]) > 2.4

    p_values = ["p_completed", "p_expected"]
    assert right.p_values[p_values].stack().between(0.02, 0.98).all()
    assert wrong.p_values.set_index("statistic").loc["skewness", p_values].max() == 0
    assert "'y' (skewness" in wrong.reading[-1]
    assert right.reading[-1] == "No posterior predictive p-value is extreme."


def test_the_checks_prefer_block_methods_to_matching_a_square_on_its_own(rng):
    full = quadratic(rng.normal(size=1500), rng)
    data = ic.ampute(full, [("x", "square")], proportion=0.3, rng=rng)

    def distance(method):
        cells = ic.impute(data, 2, 5, {("x", "square"): method}).check(draws=100).cells("x")
        return (cells["observed"] - cells["mean"]).abs().mean()

    blocks = [distance(method) for method in (PolynomialCombination("y"), SMCFCS("y", ["x^2"]))]
    assert blocks == pytest.approx([0.62, 0.62], abs=0.05)
    assert distance("pmm") > max(blocks) + 0.02


@pytest.mark.parametrize("method", ["logistic", "pmm"])
def test_the_deviance_prefers_the_model_with_both_predictors(rng, method):
    x, z = rng.uniform(-3, 3, 1500), rng.normal(1, 1, 1500)
    y = rng.random(1500) < expit(x + z)
    data = with_holes(pd.DataFrame({"x": x, "z": z, "y": 1.0 * y}), rng, ["y"])
    right, wrong = (
        ic.impute(data, 1, 1, method, predictors=names).check() for names in (["x", "z"], ["z"])
    )
    truth = -2 * np.log(np.where(y, expit(x + z), expit(-x - z)))[data["y"].notna()].mean()
    assert right.predictive["deviance"][0] == pytest.approx(truth, abs=0.05)
    assert truth + 0.3 < wrong.predictive["deviance"][0] < wrong.predictive["null_deviance"][0]
    cells = right.cells("y")
    assert ((cells["residual"] > 0) == (cells["observed"] == 1)).all()


def test_a_statistic_of_ones_own_finds_an_omitted_predictor(rng):
    data = with_holes(correlated(rng, 300), rng, "y")

    def tested(predictors):
        check = ic.impute(data, 1, 1, "normal", predictors=predictors).check(draws=40)
        return check.test("y", lambda table: np.corrcoef(table.to_numpy().T)[1, 2])

    right, wrong = tested(["x", "z"]), tested(["x"])
    assert 0.2 < right["p_expected"] < 0.8
    assert wrong["p_expected"] < 0.03
    assert wrong["replicated"] == pytest.approx(0.25, abs=0.1)


def test_the_expected_discrepancy_has_more_power_when_much_is_missing(rng):
    data = pd.DataFrame({"y": np.r_[rng.exponential(size=40), np.full(360, np.nan)]})
    table = ic.impute(data, 1, 1, "normal").check().p_values.set_index("statistic")
    assert table.loc["skewness", "p_expected"] < 0.5 * table.loc["skewness", "p_completed"]


def test_cells_keep_their_labels_and_their_groups_model(rng):
    data = with_holes(correlated(rng, 400), rng, "x").set_axis([f"p{i}" for i in range(400)])
    data["arm"] = rng.integers(2, size=400)
    data[["x", "y"]] += 100 * data[["arm"]].to_numpy()
    check = ic.impute(data, 2, 2, "normal", by="arm").check(level=0.5, draws=60, max_rows=250)
    for label in "xy":
        cells = check.cells(label)
        assert len(cells) == 250
        assert cells["observed"].equals(data.loc[cells.index, label])
        assert (cells["observed"] - cells["mean"]).abs().max() < 4
        assert cells["covered"].mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("method", ["auto", "midastouch", "mpmm", "cmi"])
def test_every_kind_of_column_and_method_is_checked_without_seeing_the_answer(rng, method):
    data = with_holes(mixed(rng, 150), rng, ["x", "flag", "grade", "site"], 0.1)
    check = ic.impute(data, 2, 3, method).check(level=0.8, draws=20)
    table = check.predictive.set_index("column")
    assert 0.65 < table.loc["x", "coverage"] < 0.95
    assert (table["deviance"] / table["null_deviance"])[1:].between(0.5, 1.25).all()
    assert len(check.p_values) == 5 + 2 + 3 + 3


def test_results_do_not_depend_on_the_order_in_which_they_are_read(rng):
    imputations = ic.impute(with_holes(correlated(rng, 60), rng), 2, 2)
    first, second = imputations.check(draws=40), imputations.check(draws=40)
    second.cells("z")
    assert len(second.p_values) == 15
    assert_frame_equal(first.predictive, second.predictive)


def test_labels_stay_text_in_a_notebook(rng):
    data = with_holes(mixed(rng, 60), rng, ["x", "site"]).rename(columns={"x": "<script>x"})
    imputations = ic.impute(data.replace({"north": "<script>n"}), 2, 5)
    for page in (imputations._repr_html_(), imputations.check(draws=40)._repr_html_()):
        assert "<script>" not in page
        assert "&lt;script&gt;x" in page


def test_bad_requests_are_explained(rng):
    imputations = ic.impute(with_holes(correlated(rng, 40), rng), 1, 1, derived={"w": "x^2"})
    with pytest.raises(SettingError, match="level=95"):
        imputations.check(level=95)
    with pytest.warns(ItecausalWarning, match="too few for intervals"):
        imputations.check(level=0.99, draws=50)
    with pytest.raises(ColumnError, match="'q'"):
        imputations.check().cells("q")
    with pytest.raises(SettingError, match="'w' is derived"):
        imputations.check().cells("w")
    with pytest.raises(SettingError, match="returned nan"):
        imputations.check().test("x", lambda table: np.nan)
