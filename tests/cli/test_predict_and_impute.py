from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import itecausal as ic
from itecausal.cli import new_patients
from tests.effects.trials import NUMBERS


@pytest.fixture
def model(trial, tmp_path):
    model = ic.SPC(0.6, imputations=3, iterations=2).fit(trial, "y", "arm", ["x", "z"])
    model.save(tmp_path / "model.itc")
    return model


@pytest.mark.parametrize("name", ["new.csv", "new.parquet"])
def test_predictions_in_parts_equal_the_librarys(run, trial, model, monkeypatch, name):
    new, sizes = trial[["z", "x"]], []
    (new.to_csv if name.endswith("csv") else new.to_parquet)(name, index=False)
    read_chunks = new_patients.read_chunks

    def small_chunks(path, options, rows):
        for chunk in read_chunks(path, options, 50):
            sizes.append(len(chunk))
            yield chunk

    monkeypatch.setattr(new_patients, "read_chunks", small_chunks)
    monkeypatch.setattr("itecausal.data.files.text.records.BLOCK_CHARACTERS", 400)
    done = run(f"predict model.itc {name} --out p.csv --rho 0.2 --level 0.8 --recommend")
    assert "120 patients, 2 of them with missing covariates" in done.out
    assert len(sizes) > 1
    found = pd.read_csv("p.csv")
    assert found["row"].tolist() == list(range(1, 121))
    assert_allclose(found[NUMBERS], model.predict(new, rho=0.2).summary(0.8)[NUMBERS], atol=1e-8)
    assert found["recommended"].tolist() == model.recommend(new)["recommended"].tolist()


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("predict trial.csv trial.csv --out p.csv", "model"),
        ("predict absent.itc trial.csv --out p.csv", "absent.itc"),
        ("predict model.itc short.csv --out p.csv", "'z'"),
        ("predict model.itc stray.csv --out p.csv", "12 kg"),
        ("predict model.itc trial.csv --out trial.csv", "input"),
        ("predict model.itc trial.csv --out p.xlsx", "CSV"),
        ("impute trial.csv --out trial.csv", "input"),
        ("impute trial.csv --method x=logistic --out p.csv", "'x'"),
        ("impute trial.csv --outcome y --out p.csv", "smcfcs"),
    ],
)
def test_a_mistake_is_named_and_changes_no_file(run, model, line, named):
    Path("short.csv").write_text("id,x\na,1\n")
    Path("stray.csv").write_text("x,z\n1,2\n3,4\n5,6\n12 kg,1\n")
    Path("p.csv").write_text("earlier")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = run(line)
    assert done.status == 2
    assert named in done.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("method", ["pmm", "midastouch", "normal", "mpmm", "cmi"])
def test_imputed_tables_equal_the_librarys(run, trial, method):
    done = run(f"impute trial.csv --id id --method {method} -m 2 --by arm --out long.csv")
    assert "x: 2 cells" in done.out
    found = pd.read_csv("long.csv", dtype={"id": str})
    assert found["id"].tolist() == 2 * trial["id"].tolist()
    expected = ic.impute(trial.set_index("id"), 2, method=method, by="arm")
    assert_allclose(found["x"], np.concatenate([table["x"] for table in expected]))


@pytest.mark.parametrize(
    "options",
    [
        "--derived x2=x^2",
        "--method x,x2=mpmm",
        "--method x,x2=polynomial --outcome y",
        "--method smcfcs --outcome y --terms x^2",
    ],
)
def test_a_square_stays_a_square(run, trial, options):
    trial.assign(x2=trial["x"] ** 2).to_csv("trial.csv", index=False)
    assert (
        run(f"impute trial.csv --id id -m 2 --include-original --out l.csv {options}").status == 0
    )
    found = pd.read_csv("l.csv")
    assert found.groupby("imputation")["x"].count().tolist() == [118, 120, 120]
    assert_allclose(found["x2"], found["x"] ** 2)


@pytest.mark.parametrize(
    ("layout", "first"),
    [("", "imputation"), ("mice", ".imp"), ("spss", "Imputation_"), ("stata", "imputation")],
)
def test_imputed_tables_are_not_taken_for_patients(run, trial, layout, first):
    trial.drop(columns="id").to_csv("trial.csv", index=False)
    done = run(f"impute trial.csv -m 2 --out long.csv {layout and '--layout'} {layout}")
    assert (done.status, done.err) == (0, "")
    found = pd.read_csv("long.csv")
    assert (found.columns[0], len(found)) == (first, 360 if layout else 240)
    done = run("analyze long.csv --outcome y --treatment arm --covariates x --rho 0.5 --out out")
    assert "stacked imputations" in done.err
    assert done.status == 2


def test_impute_asks_for_the_cluster_and_uses_it(run, trial):
    clinic = trial.index % 6 + 6 * (trial["arm"] == "drug")
    trial.assign(clinic=clinic, beds=(10 * clinic).mask(trial.index < 12)).to_csv(
        "trial.csv", index=False
    )
    line = "impute trial.csv --id id -m 2 --iterations 2 --out long.csv"
    assert '--cluster "clinic"' in run(line).err
    assert run(f"{line} --cluster clinic").err == ""
    found = pd.read_csv("long.csv")
    assert (found["beds"] == 10 * found["clinic"]).all()


def test_a_label_na_that_the_study_kept_is_one_for_new_patients(run, trial):
    trial = trial.dropna().assign(region=["NA", "EU"] * 59)
    ic.SPC(0.5).fit(trial, "y", "arm", ["region"]).save("model.itc")
    trial.to_csv("new.csv", index=False)
    assert (
        "118 patients, 0 of them with missing" in run("predict model.itc new.csv --out p.csv").out
    )
