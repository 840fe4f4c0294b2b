import time
import warnings
from threading import Event, Thread

import joblib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from itecausal.errors import SettingError
from itecausal.numerics.parallel import recorded_warnings, run_tasks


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


def test_threads_that_overlap_keep_their_own_warnings_and_lose_no_later_ones():
    entered, left, found = [Event(), Event()], Event(), {}

    def record(number):
        with recorded_warnings() as caught:
            entered[number].set()
            # The first to enter is the first to leave, which is what breaks catch_warnings.
            (left if number else entered[1]).wait(10)
            warnings.warn(f"from {number}", stacklevel=1)
        found[number] = [str(warning) for warning in caught]

    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "unwanted|from")
        first, second = (Thread(target=record, args=(number,)) for number in range(2))
        first.start(), entered[0].wait(10), second.start(), first.join()
        for text in ("meanwhile", "unwanted"):
            warnings.warn(text, stacklevel=1)
        left.set(), second.join()
        warnings.warn("later", stacklevel=1)
    assert found == {0: ["from 0"], 1: ["from 1"]}
    assert [str(each.message) for each in shown] == ["meanwhile", "later"]
