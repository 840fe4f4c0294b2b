from concurrent.futures import ThreadPoolExecutor
from threading import Event

import joblib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from itecausal.data.parallel import one_thread, run_tasks
from itecausal.errors import SettingError


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_thread_that_finishes_does_not_lift_anothers_limit():
    entered, leave = Event(), Event()

    def first():
        with one_thread():
            entered.set()
            leave.wait()

    run_tasks(int, [()], None)  # loads SciPy's BLAS
    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        done = pool.submit(first)
        entered.wait()
        with one_thread():
            leave.set()
            done.result()
            assert blas_threads() == {1}
        assert blas_threads() == {2}


def test_only_a_lone_task_may_use_the_workers():
    with joblib.parallel_config(backend="threading", n_jobs=2):
        assert run_tasks(joblib.effective_n_jobs, [(None,)], None) == [2]
        assert run_tasks(joblib.effective_n_jobs, [(None,), (3,)], None) == [1, 1]


@pytest.mark.parametrize("n_jobs", [0, 1.5, "all"])
def test_a_bad_number_of_workers_is_named(n_jobs):
    with pytest.raises(SettingError, match="n_jobs"):
        run_tasks(int, [()], n_jobs)
