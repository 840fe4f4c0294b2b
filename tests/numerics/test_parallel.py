import time
from threading import Event

import joblib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from itecausal.errors import SettingError
from itecausal.numerics.parallel import run_tasks


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_thread_that_finishes_does_not_lift_anothers_limit():
    finished = Event()

    def task(first):
        if first:
            finished.set()
        else:
            assert finished.wait(10)
            time.sleep(0.05)
        return blas_threads()

    run_tasks(int, [()], None)  # loads SciPy's BLAS
    with threadpool_limits(2), joblib.parallel_config(backend="threading"):
        assert run_tasks(task, [(False,), (True,)], 2) == [{1}, {1}]
        assert blas_threads() == {2}


def test_only_a_lone_task_may_use_the_workers():
    with joblib.parallel_config(backend="threading", n_jobs=2):
        assert run_tasks(joblib.effective_n_jobs, [(None,)], None) == [2]
        assert run_tasks(joblib.effective_n_jobs, [(None,), (3,)], None) == [1, 1]


@pytest.mark.parametrize("n_jobs", [0, 1.5, "all"])
def test_a_bad_number_of_workers_is_named(n_jobs):
    with pytest.raises(SettingError, match="n_jobs"):
        run_tasks(int, [()], n_jobs)
