import pandas as pd

import itecausal as ic
from case_studies.actg175 import thesis
from case_studies.actg175.__main__ import run


def test_the_filter_gives_the_patients_of_the_thesis():
    study, outside = thesis.select(ic.datasets.load_actg175())
    assert study["arms"].value_counts().to_dict() == {0: 316, 3: 377}
    assert len(outside) == 670


def test_the_case_study_runs_and_follows_kaplan_meier(tmp_path):
    run(ic.datasets.load_actg175(), tmp_path)
    means = pd.read_csv(tmp_path / "restricted_means.csv")
    assert ((means["estimate"] - means["kaplan_meier"]).abs() < means["se"]).all()
    assert len(list(tmp_path.glob("*.png"))) == 7
