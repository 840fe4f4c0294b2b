import hashlib
import json
import pickle
import subprocess
import sys
import warnings
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

import itecausal as ic
from itecausal.errors import LimitError, ModelFileError, RhoError
from itecausal.outcomes.registry import MODEL_CLASSES
from itecausal.storage import archive, migrations
from tests.effects.model_files import kinds
from tests.effects.trials import NUMBERS

KEPT = sorted(kinds.FOLDER.glob("v*/*.itc"))


@pytest.fixture(scope="module")
def model():
    return kinds.fitted("imputed_pmm")


@pytest.fixture(scope="module")
def saved(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "model.itc"
    model.save(path)
    return path


def members(path):
    with zipfile.ZipFile(path) as file:
        return {name: file.read(name) for name in file.namelist()}


def rewritten(path, parts, **header):
    """A copy with other parts, and with the checksum that they call for."""
    digest = hashlib.sha256(parts["model.json"] + parts["arrays.bin"]).hexdigest()
    header = {**json.loads(parts["header.json"]), "sha256": digest, **header}
    with zipfile.ZipFile(path.with_name("changed.itc"), "w") as file:
        for name, data in {**parts, "header.json": json.dumps(header)}.items():
            file.writestr(name, data)
    return path.with_name("changed.itc")


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_a_loaded_model_gives_identical_results(kind, tmp_path):
    model = kinds.fitted(kind)
    model.save(tmp_path / "model.itc")
    loaded = ic.load(tmp_path / "model.itc")
    results = kinds.results(model)
    assert results["incomplete"].any()
    pd.testing.assert_frame_equal(kinds.results(loaded), results, check_exact=True)
    new = kinds.NEW_PATIENTS[:2]
    np.testing.assert_array_equal(loaded.predict(new).sample(3), model.predict(new).sample(3))
    assert (loaded.notes_, loaded.outcome_model_) == (model.notes_, model.outcome_model_)
    loaded.save(tmp_path / "again.itc")
    assert members(tmp_path / "again.itc") == members(tmp_path / "model.itc")


def test_everything_else_works_after_loading(model, saved):
    loaded = ic.load(saved)
    for ask in (
        lambda m: m.ate(),
        lambda m: m.recommend(),
        lambda m: m.sensitivity([0, 0.9]).table,
        lambda m: m.complete(2).long(),
        lambda m: m.policy_value(),
        lambda m: m.events_,
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(model), check_exact=True)
    assert loaded.get_params() == model.get_params()


@pytest.mark.parametrize("path", KEPT, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_the_files_of_every_version_still_open(path):
    expected = pd.read_csv(path.with_name("expected.csv"), index_col="kind").loc[path.stem]
    found = kinds.results(ic.load(path))
    assert found["incomplete"].tolist() == expected["incomplete"].tolist()
    # Missing covariates are drawn anew, and NumPy does not promise the same draws for ever:
    # a limit from 240 of them may then differ by a quarter of an SD.
    share = np.where(expected["incomplete"], 0.25, 1e-6)[:, None]
    scale = np.column_stack([*[expected["sd"]] * 4, np.full(len(expected), 0.4)])
    error = np.abs(found[NUMBERS].to_numpy() - expected[NUMBERS].to_numpy())
    assert (error <= share * scale + 1e-9).all()


def test_what_is_stored_changes_only_with_the_version():
    """If this fails, follow "Changing the format" in docs/model-files.md."""
    folder = kinds.FOLDER / f"v{migrations.VERSION}"
    assert kinds.layout() == json.loads((folder / "layout.json").read_text())
    assert {path.stem for path in folder.glob("*.itc")} == set(kinds.KINDS)
    assert set(MODEL_CLASSES) <= set(kinds.KINDS)
    assert set(migrations.MIGRATIONS) == set(range(1, migrations.VERSION))


def test_a_kept_file_holds_each_stored_class():
    trees = b"".join(members(path)["model.json"] for path in KEPT).decode()
    assert [tag for tag in kinds.layout()["classes"] if f'["new","{tag}",' not in trees] == []


def test_an_earlier_version_is_migrated(model, saved, monkeypatch):
    parts = members(saved)
    older = parts["model.json"].replace(b'"new","arms",{"column"', b'"new","groups",{"name"')
    path = rewritten(saved, {**parts, "model.json": older.replace(b'"rho":', b'"r":')})
    with pytest.raises(ModelFileError):
        ic.load(path)

    def upgrade(tag, fields):
        if tag == "groups":
            return "arms", {"column": fields.pop("name"), **fields}
        return tag, {"rho": fields.pop("r"), **fields} if tag == "settings" else fields

    monkeypatch.setitem(migrations.MIGRATIONS, migrations.VERSION, upgrade)
    monkeypatch.setattr(migrations, "VERSION", migrations.VERSION + 1)
    pd.testing.assert_frame_equal(kinds.results(ic.load(path)), kinds.results(model))


def test_a_new_process_opens_every_kind_without_pickle():
    script = (
        "import pickle, sys, itecausal\n"
        "pickle.load = pickle.loads = None\n"
        "for path in sys.argv[1:]: itecausal.load(path)\n"
        "assert not {'matplotlib', 'statsmodels', 'dask'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, *KEPT], check=True, cwd=kinds.FOLDER.parents[2])


def test_what_cannot_be_saved_says_why(saved, tmp_path):
    data = kinds.trial()
    own = ic.SPC(0.5, outcome_model=Ridge()).fit(data, "y", "arm", ["x"])
    with pytest.raises(ModelFileError, match=r"your own learner \(Ridge\).*pickle"):
        own.save(tmp_path / "model.itc")
    with pytest.raises(NotFittedError):
        ic.SPC(0.5).save(tmp_path / "model.itc")
    with pytest.raises(RhoError):
        ic.load(saved).set_params(rho=2).save(tmp_path / "model.itc")
    assert not list(tmp_path.iterdir())


def test_newer_foreign_and_truncated_files_are_named(saved, tmp_path):
    parts, other = members(saved), tmp_path / "other.itc"
    with pytest.raises(ModelFileError, match=r"version 99, from a newer itecausal \(7.0\)"):
        ic.load(rewritten(saved, parts, version=99, written_by="7.0"))
    unknown = parts["model.json"].replace(b'"new","arms"', b'"new","os.system"')
    with pytest.raises(ModelFileError, match=r"'os\.system', that this itecausal does not know"):
        ic.load(rewritten(saved, {**parts, "model.json": unknown}))
    with pytest.raises(ModelFileError, match="checksum"):
        ic.load(rewritten(saved, parts, sha256="0"))
    np.savez(tmp_path / "arrays.npz", x=[1])
    for data in (b"", b"a,b\n1,2\n", pickle.dumps({}), (tmp_path / "arrays.npz").read_bytes()):
        other.write_bytes(data)
        with pytest.raises(ModelFileError, match="not an itecausal model"):
            ic.load(other)
    other.write_bytes(saved.read_bytes()[:-40])
    with pytest.raises(ModelFileError, match="damaged or truncated"):
        ic.load(other)
    for path in (tmp_path, tmp_path / "absent.itc"):
        with pytest.raises(ModelFileError, match="Cannot open"):
            ic.load(path)


def test_sizes_are_checked_before_anything_is_unpacked(saved, monkeypatch):
    parts = members(saved)
    content = json.loads(parts["model.json"])
    content["arrays"][0][1:] = [10**12], [0]
    with pytest.raises(ModelFileError, match="not as it describes them"):
        ic.load(rewritten(saved, {**parts, "model.json": json.dumps(content).encode()}))
    monkeypatch.setattr(archive, "MAX_MODEL_BYTES", 100)
    with pytest.raises(LimitError, match="bytes of arrays in a model"):
        ic.load(saved)


@settings(max_examples=150)
@given(st.floats(0, 1), st.integers(0, 3) | st.integers(0, 10_000), st.binary(max_size=4))
def test_a_damaged_file_is_refused_or_unharmed(saved, where, lost, inserted):
    data, path = saved.read_bytes(), saved.with_name("damaged.itc")
    start = int(where * len(data))
    path.write_bytes(data[:start] + inserted + data[start + lost :])
    try:
        loaded = ic.load(path)
    except ic.ItecausalError:
        return
    loaded.save(path)
    assert members(path) == members(saved)


PIECES = [*"xz^*:(), 012", "site", "spline(", "**", "df=", "__import__('os')", "9999", "\n"]


@settings(max_examples=100)
@given(
    st.text(max_size=8)
    | st.lists(st.sampled_from(PIECES), max_size=6).map("".join)
    | st.from_regex(r"(x|z|site)(\^[0-6])?([*:](x|z|site))?|spline\(x, ?[0-9]\)", fullmatch=True)
)
def test_any_term_is_refused_or_survives_saving(saved, term):
    data, path = kinds.trial(), saved.with_name("term.itc")
    model = None
    with warnings.catch_warnings(), suppress(ic.ItecausalError):
        warnings.simplefilter("ignore", ic.ItecausalWarning)
        model = ic.SPC(0.5).fit(data, "y", "arm", ["x", "z", "site"], terms=[term])
    if model is not None:
        model.save(path)
        pd.testing.assert_frame_equal(ic.load(path).cate(data[:3]), model.cate(data[:3]))


def test_a_subclass_that_passes_its_settings_on_is_saved(tmp_path):
    class Own(ic.SPC):
        def __init__(self, rho, outcome_model=None, **settings):
            super().__init__(rho, outcome_model=outcome_model, **settings)

    model = Own(0.5, "linear").fit(kinds.trial(), "y", "arm", ["x"])
    model.save(tmp_path / "model.itc")
    pd.testing.assert_frame_equal(ic.load(tmp_path / "model.itc").ate(), model.ate())
