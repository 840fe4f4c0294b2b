import inspect
import subprocess
import sys

import pytest

import itecausal as ic


def test_importing_loads_no_heavy_library():
    code = "import sys, itecausal; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"matplotlib", "statsmodels", "dask", "distributed"} & set(done.stdout.split())


@pytest.mark.parametrize("name", ic.__all__)
def test_every_public_name_is_documented(name):
    public = getattr(ic, name)
    assert inspect.getdoc(public)
    if inspect.isfunction(public):
        assert "Parameters\n----------" in inspect.getdoc(public)


def test_actg175_is_the_published_trial():
    trial = ic.datasets.load_actg175()
    assert trial.shape == (2139, 27)
    assert trial["arms"].value_counts().sort_index().tolist() == [532, 522, 524, 561]
    assert trial["cd496"].isna().sum() == 797
    assert trial[list(ic.datasets.ACTG175_COVARIATES)].notna().all(axis=None)
