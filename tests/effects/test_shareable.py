"""Models that are saved without their patients."""

import json
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import itecausal as ic
from itecausal.effects.model_file import load_with_reading, save_model
from itecausal.errors import ModelFileError, SettingError
from itecausal.storage.archive import read_archive
from tests.effects.model_files.kinds import FOLDER, NEW_PATIENTS

COVARIATES = ["age", "marker", "site"]
# The outcome model, then the arguments of `fit`.
KINDS = {
    "default": (None, {"outcome": "y", "terms": ["spline(age)"], "cluster": "clinic"}),
    "linear": ("linear", {"outcome": "y", "visits": ["early"]}),
    "flexible": ("flexible", {"outcome": "y"}),
    "skewed": (None, {"outcome": "cost"}),
    "transformed": ("transformed", {"outcome": "cost"}),
    "binary": (None, {"outcome": "cured"}),
    "survival": (None, {"outcome": "days", "event": "died", "horizon": 900}),
}


def trial(rows, seed=0):
    """A table in which every number is one patient's, and the true effects."""
    rng = np.random.default_rng(seed)
    x, z, shared, own, other = rng.standard_normal((5, rows))
    z, arm = 0.6 * x + 0.8 * z, np.arange(rows) % 2
    control, drug = x + (shared + own) / 2**0.5, 1 + x + 2 * z + (shared + other) / 2**0.5
    y = np.where(arm, drug, control)
    days, ends = 500 * np.exp(y / 3), rng.uniform(300, 3000, rows)
    table = {
        "age": 60 + 9 * x,
        "marker": 20 * np.exp(z / 4),
        "site": rng.choice(["north", "south"], rows),
        "clinic": [f"clinic-{row // 10}" for row in range(rows)],
        "arm": arm,
        "early": 50 + y + rng.standard_normal(rows),
        "y": 50 + y,
        "cost": 100 * np.exp(y / 3),
        "cured": y > 0,
        "days": np.minimum(days, ends),
        "died": days < ends,
    }
    return pd.DataFrame(table, [f"patient-{row}" for row in range(rows)]), drug - control


def fit(kind, data, **settings):
    name, roles = KINDS[kind]
    model = ic.SPC(0.5, outcome_model=name, imputations=2, iterations=2, **settings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ic.ItecausalWarning)
        return model.fit(data, treatment="arm", covariates=COVARIATES, **roles)


def shared(model, path):
    save_model(model, path, {"verdict": "No gain."}, patients=False)
    return ic.load(path)


def contents(path):
    """Every number in a file, also within its text, and the text."""
    tree, arrays, _ = read_archive(path)
    text = json.dumps(tree) + "".join(str(a.tolist()) for a in arrays if a.dtype.kind in "US")
    written = [float(found) for found in re.findall(r"\d+\.\d+(?:e[+-]?\d+)?", text)]
    return np.concatenate([written, *(a.ravel() for a in arrays if a.dtype.kind == "f")]), text


def leaks(path, data):
    """The study's values that the file holds: as they are, standardised, or printed."""
    numbers, text = contents(path)
    found = re.findall(r"(?:patient|clinic)-\d+", text)
    for name in data.select_dtypes(float):
        values = data[name].dropna().to_numpy()
        for form in (values, (values - values.mean()) / values.std()):
            found += form[np.isin(form.round(10), numbers.round(10))].tolist()
        found += [v for v in values if re.search(rf"[ (]{re.escape(f'{v:g}')}\b", text)]
    return found


@pytest.fixture(scope="module", params=KINDS)
def saved(request, tmp_path_factory):
    data = trial(160)[0]
    data.iloc[::9, 1] = np.nan
    data.iloc[5::20, data.columns.get_loc("y")] = np.nan
    data.iloc[3, 0] = 6543.21
    path = tmp_path_factory.mktemp("shareable") / "model.itc"
    model = fit(request.param, data)
    return data, model, shared(model, path), path


def test_the_file_holds_no_value_of_a_patient(saved):
    data, model, small, path = saved
    assert leaks(path, data) == []
    assert any("6543.21" in note for note in model.notes_)
    assert any("further warning" in note for note in small.notes_)
    model.save(full := path.with_name("full.itc"))
    assert len(leaks(full, data)) > len(data)


def test_complete_patients_get_the_full_models_results(saved):
    _, model, small, _ = saved
    new = trial(8, seed=1)[0]
    for call in (lambda m: m.predict(new).summary(), lambda m: m.cate(new)):
        ours, theirs = call(small), call(model)
        for name in ("mean", "sd", "lower", "upper"):
            assert ((ours[name] - theirs[name]).abs() <= 0.02 * theirs["sd"]).all(), name
    pd.testing.assert_frame_equal(small.ate(), model.ate())
    pd.testing.assert_frame_equal(small.arm_means(), model.arm_means(), rtol=1e-3)
    scale = "risk_ratio" if "probability" in model.effect_scale_ else "ratio"
    pd.testing.assert_frame_equal(small.ate(scale=scale), model.ate(scale=scale))
    pd.testing.assert_frame_equal(small.counts_, model.counts_)


def test_every_call_for_new_patients_works(saved):
    _, model, small, _ = saved
    new = trial(2, seed=1)[0].assign(marker=[None, 21.0])
    calls = [lambda m: m.expected(new), lambda m: m.explain(new), lambda m: m.recommend(new)]
    if "event-free" in model.effect_scale_:
        calls.append(lambda m: m.survival([450, 900], new))
    for call in calls:
        ours, theirs = (call(m).select_dtypes(float).to_numpy() for m in (small, model))
        np.testing.assert_allclose(ours, theirs, atol=0.01 * np.abs(theirs).max())
    assert len(small.sensitivity([0, 1], new).table) == 2


def test_incomplete_patients_are_covered(tmp_path):
    data, (new, truth) = trial(1500)[0], trial(2000, seed=1)
    data.iloc[::5, 1] = np.nan
    small = shared(fit("default", data, covariate_method="pmm"), tmp_path / "model.itc")
    new.iloc[:1400, 1], new.iloc[700:, 0] = np.nan, np.nan
    summary = small.predict(new).summary()
    assert 0.93 <= ((summary["lower"] <= truth) & (truth <= summary["upper"])).mean() <= 0.97


@pytest.mark.parametrize("kind", ["default", "survival"])
def test_the_size_does_not_grow_with_the_study(kind, tmp_path):
    sizes = []
    for rows in (1000, 8000):
        shared(fit(kind, trial(rows)[0]), path := tmp_path / f"{rows}.itc")
        with zipfile.ZipFile(path) as archive:
            sizes.append(sum(member.file_size for member in archive.infolist()))
    assert sizes[1] < 1.05 * sizes[0]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return shared(fit("survival", trial(100)[0]), tmp_path_factory.mktemp("small") / "model.itc")


@pytest.mark.parametrize(
    "name",
    [
        "ite",
        "cate",
        "expected",
        "explain",
        "complete",
        "sensitivity",
        "recommend",
        "check",
        "policy_value",
        "subgroups",
        "risk_groups",
        "dropout_sensitivity",
        "kaplan_meier",
        "hazard_ratio",
        "number_needed_to_treat",
    ],
)
def test_calls_that_need_the_study_say_so(small, name):
    assert not small.has_patients_
    with pytest.raises(ModelFileError, match="saved without them"):
        getattr(small, name)()


def test_the_report_and_tmle_say_so(small, tmp_path):
    with pytest.raises(ModelFileError, match="saved without them"):
        ic.report(small, tmp_path / "report.html")
    with pytest.raises(ModelFileError, match="saved without them"):
        ic.TMLE().fit_like(small)


def test_it_can_be_saved_again_and_still_warns_of_other_units(small, tmp_path):
    for patients in (True, False):
        small.save(tmp_path / "again.itc", patients)
        again, reading = load_with_reading(tmp_path / "again.itc")
        assert reading["verdict"] == "No gain."
        with pytest.warns(ic.ItecausalWarning, match=r"range \(\d+ to \d+\)"):
            again.cate({"age": 720, "marker": 20, "site": "north"})


def test_it_carries_the_verdict_but_no_other_columns_labels(tmp_path):
    model, path = fit("linear", trial(200)[0]), tmp_path / "model.itc"
    labels = {"site": {"1": "north"}, "clinic": {"1": "clinic-1"}}
    save_model(model, path, {"value_labels": labels, "first": "patient-0"})
    ic.load(path).save(path, patients=False)
    reading = load_with_reading(path)[1]
    assert reading.pop("verdict").startswith("The data show a gain")
    assert reading == {"value_labels": {"site": {"1": "north"}}}
    with pytest.raises(SettingError, match="True or False"):
        model.save(path, patients="no")


@pytest.mark.parametrize("kind", ["linear", "survival", "imputed_pmm"])
def test_a_version_1_model_can_be_shared(kind, tmp_path):
    model = ic.load(FOLDER / "v1" / f"{kind}.itc")
    small = shared(model, tmp_path / "model.itc")
    ours, theirs = (m.predict(NEW_PATIENTS).summary() for m in (small, model))
    complete = NEW_PATIENTS.notna().all(axis=1).reindex(ours.index)
    gaps = (ours["mean"] - theirs["mean"]).abs() / theirs["sd"]
    assert gaps[complete].max() < 0.02
    assert gaps.max() < 0.3
