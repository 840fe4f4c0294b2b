import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.text import Text

import itecausal as ic
from itecausal.errors import ColumnError, SettingError
from tests.imputation.tables import correlated, mixed, with_holes

NOT_MATHEMATICS = r"$\oops{$"
KINDS = "patterns traces convergence distributions predictive replicates scatter p_values"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def check():
    rng = np.random.default_rng(0)
    data = with_holes(mixed(rng, 80), rng, ["x", "site"]).replace({"north": NOT_MATHEMATICS})
    data = data.rename(columns={"x": NOT_MATHEMATICS})
    return ic.impute(data, 3, 5, monitor=lambda table: table.iloc[:, 0].mean()).check(draws=40)


@pytest.mark.parametrize("kind", KINDS.split())
def test_every_plot_is_drawn_with_labels_as_text(check, kind):
    figure = check.plot(kind)
    figure.savefig(io.BytesIO(), dpi=30)
    assert any(NOT_MATHEMATICS in text.get_text() for text in figure.findobj(Text))


def test_the_plots_show_the_tables_numbers(check):
    lines = check.plot("traces", "site").axes[0].lines
    expected = check.traces.query("column == 'site' and statistic == 'mean'")["value"]
    np.testing.assert_array_equal(np.concatenate([line.get_ydata() for line in lines]), expected)
    cells = check.cells(NOT_MATHEMATICS)
    outside = check.plot("predictive", NOT_MATHEMATICS).axes[0].lines[1].get_ydata()
    assert sorted(outside) == sorted(cells["observed"][~cells["covered"]])
    x, density = check.plot("distributions").axes[0].lines[-1].get_data()
    assert np.trapezoid(x * density, x) == pytest.approx(cells["observed"].mean(), abs=0.05)


def test_a_wide_table_says_which_columns_are_shown():
    rng = np.random.default_rng(0)
    data = with_holes(correlated(rng, 60, range(14)), rng)
    figure = ic.impute(data, 1, 1).check().plot("distributions")
    assert len(figure.axes) == 12
    assert figure.get_suptitle().startswith("The 12 of 14 columns")


def test_bad_requests_are_explained(check):
    with pytest.raises(SettingError, match="Did you mean 'traces'"):
        check.plot("trace")
    with pytest.raises(ColumnError, match="Did you mean 'site'"):
        check.plot("traces", "sit")
    with pytest.raises(SettingError, match="'y' had no missing value"):
        check.plot("traces", "y")


def test_the_checks_do_not_load_matplotlib():
    code = (
        "import sys, itecausal.imputation.diagnostics.check; sys.exit('matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
