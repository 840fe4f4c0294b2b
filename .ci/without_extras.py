"""Check an installation without extras: every public name loads, and "auto" fits."""

from importlib.util import find_spec

import itecausal as ic

installed = [name for name in ("dask", "pyarrow", "pyreadstat") if find_spec(name)]
assert not installed, f"{installed} are installed, so this checks nothing"
assert find_spec("datasets") is None, "the data were installed as a top-level package"
assert all(getattr(ic, name) for name in ic.__all__)

trial = ic.datasets.load_actg175().query("arms in (0, 3)")
model = ic.SPC(0.7, outcome_model="auto").fit(trial, "cd420", "arms", ["age", "cd40", "karnof"])
assert model.ate().loc[0, "lower"] > 0
print(f"Without extras, auto chose {model.outcome_model_}.")
