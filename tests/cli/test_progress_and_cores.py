import numpy as np
import pandas as pd
import pytest
from joblib import effective_n_jobs

from itecausal.cli import workers
from itecausal.cli.new_patients import count_rows
from itecausal.cli.progress import ProgressLine
from tests.reporting.studies import of_kind


def test_the_time_left_follows_the_pace_since_the_work_began():
    line = ProgressLine()
    task = line.tasks[0]

    def shown_at(seconds, *step):
        task._get_time = lambda: task.start_time + seconds
        if step:
            line.step(*step)
        return str(line.columns[-1].render(task))

    assert shown_at(7, "Fitting", 0) == ""
    assert shown_at(17, "Checks", 0.25) == "about 30 s left"
    assert shown_at(27) == "about 20 s left"
    assert shown_at(60) == ""
    assert shown_at(307, "Tables", 0.5) == "about 5 min left"


@pytest.mark.parametrize(("jobs", "expected"), [(None, 4), (1, 1), (2, 2)])
def test_the_cores_are_used_for_long_work_unless_the_user_chose(jobs, expected, monkeypatch):
    monkeypatch.setattr(workers, "cpu_count", lambda: 4)
    fit, large = of_kind("survival")[0]._fitted(), pd.DataFrame({"x": np.zeros(500_000)})
    for long_work in ("effects", "imputing"):
        with workers.workers(jobs, None) as cores:
            cores.for_effects(fit, 500)
            cores.for_imputing(large)
            assert effective_n_jobs(None) == (jobs or 1)
            if long_work == "effects":
                cores.for_effects(fit, 50_000)
            else:
                cores.for_imputing(large.shift(300_000))
            assert effective_n_jobs(None) == expected
        assert effective_n_jobs(None) == 1


def test_rows_are_counted_for_the_time_left(trial, tmp_path):
    trial.to_parquet(tmp_path / "trial.parquet")
    assert count_rows(tmp_path / "trial.parquet") == 120
    assert count_rows(tmp_path / "trial.csv") == 121
    assert count_rows(tmp_path / "absent.csv") is None
