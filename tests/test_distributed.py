"""Results on a Dask cluster of separate processes, against the serial ones."""

import multiprocessing
import os
from contextlib import contextmanager
from unittest import mock

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from threadpoolctl import threadpool_info, threadpool_limits

import itecausal as ic
from benchmarks._studies import trial
from case_studies import replicate
from itecausal.cli import main
from itecausal.numerics.parallel import run_tasks

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

HOST = "127.0.0.1"
DATA, OPTIONS = trial("numeric", 300, np.random.default_rng(0), arms=3, modifier=1)
DATA = DATA.assign(x1=DATA.x1.mask(DATA.index % 20 == 0), y=DATA.y.mask(DATA.index % 29 == 0))


@pytest.fixture(scope="module")
def cluster():
    method = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    # Dask writes its workers' settings into this process's environment.
    with (
        mock.patch.dict(os.environ),
        dask.config.set({"distributed.worker.multiprocessing-method": method}),
    ):
        # Workers that replace the killed ones then need not import these again.
        modules = [
            "distributed",
            "sklearn.ensemble",
            "itecausal.effects.spc.estimator",
            "itecausal.baselines.tmle",
        ]
        distributed.utils.get_mp_context().set_forkserver_preload(modules)
        with distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host=HOST,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{HOST}:0"},
            memory_limit=None,
        ) as started:
            yield started


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as connected:
        connected.wait_for_workers(2)
        yield connected


@contextmanager
def tasks_sent(client, most=np.inf):
    before = client.cluster.scheduler.n_tasks
    yield
    assert 0 < client.cluster.scheduler.n_tasks - before <= most


@contextmanager
def worker_killed(client, folder):
    """The first worker to finish a task dies without notice, and the result with it."""

    class Crash(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **details):
            if start == "executing":
                try:
                    (folder / "died").mkdir()
                except FileExistsError:
                    return
                os._exit(1)

    before = set(client.nthreads())
    client.register_plugin(Crash(), name="crash")
    try:
        yield
    finally:
        client.wait_for_workers(2)
        client.unregister_worker_plugin("crash")
    assert len(before - set(client.nthreads())) == 1


def spc():
    return ic.SPC(0.5, imputations=4, iterations=2).fit(DATA, **OPTIONS)


def tmle(data):
    model = ic.TMLE(Ridge(), propensity="glm", missingness="glm", folds=3, imputations=3)
    return model.fit(data, **OPTIONS)


# Each takes a model that was fitted serially.
WORK = {
    "chains": lambda _: ic.impute(DATA, m=4, iterations=2).long(),
    "outcome models": lambda _: spc().ate(),
    "TMLE imputations": lambda _: tmle(DATA).cate(),
    "TMLE folds": lambda _: tmle(DATA.dropna()).cate(),
    "cross-fitting folds": lambda model: model.policy_value(),
    "study chunks": lambda model: model.ite().summary(),
    "prediction chunks": lambda model: model.predict(DATA).summary(),
    "sweep": lambda model: model.sensitivity([0, 1]).table,
}


def test_the_workers_are_other_processes_on_this_machine(client):
    assert len({os.getpid(), *client.run(os.getpid).values()}) == 3
    addresses = [client.scheduler.address, *client.nthreads()]
    assert all(address.startswith(f"tcp://{HOST}:") for address in addresses)


@pytest.mark.parametrize("name", WORK)
def test_results_equal_the_serial_ones(client, name):
    model = spc()
    with joblib.parallel_config(backend="dask"), tasks_sent(client):
        result = WORK[name](model)
    pd.testing.assert_frame_equal(result, WORK[name](spc()), check_exact=True)


@pytest.mark.parametrize("name", ["chains", "cross-fitting folds", "prediction chunks"])
def test_a_worker_killed_midway_changes_nothing(client, name, tmp_path):
    model = spc()
    with joblib.parallel_config(backend="dask"), worker_killed(client, tmp_path):
        result = WORK[name](model)
    pd.testing.assert_frame_equal(result, WORK[name](spc()), check_exact=True)


def test_repetitions_run_by_scheduler_and_outlive_a_worker(client, tmp_path):
    def run(name, *extra):
        folders = ["--out", str(tmp_path / name), "--progress", str(tmp_path / name)]
        replicate.main(["spc", "--repetitions", "2", *folders, *extra])
        return (tmp_path / name / "spc" / "results.csv").read_text()

    # One task each and the lost ones again: a repetition keeps its own folds to itself.
    with worker_killed(client, tmp_path), tasks_sent(client, most=4):
        result = run("dask", "--scheduler", client.scheduler.address)
    assert result == run("serial")


def test_the_commands_take_a_scheduler(client, tmp_path):
    source = tmp_path / "trial.csv"
    DATA.dropna().query("arm < 2").to_csv(tmp_path / "complete.csv", index=False)
    DATA.to_csv(source, index=False)
    roles = ["--outcome", "y", "--treatment", "arm", "--covariates", "x1,x2,x3", "--rho", "0.5"]
    commands = {
        "analysis": ["analyze", tmp_path / "complete.csv", *roles, "--no-tmle"],
        "predicted.csv": ["predict", tmp_path / "serial-analysis" / "model.itc", source],
        "imputed.csv": ["impute", source, "-m", "3", "--iterations", "2"],
    }

    def run(out, *words):
        path = tmp_path / out
        with pytest.raises(SystemExit, match=r"^0$"):
            main([*map(str, words), "--out", str(path)])
        return (path / "ite.csv" if path.is_dir() else path).read_bytes()

    for name, words in commands.items():
        with tasks_sent(client):
            result = run(f"dask-{name}", *words, "--scheduler", client.scheduler.address)
        assert result == run(f"serial-{name}", *words)


def test_tasks_keep_to_one_thread_and_to_their_own_worker(client):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info()}

    def nested():
        return threads(), set(run_tasks(os.getpid, [()] * 4, None)) == {os.getpid()}

    def on_each_worker(call, *arguments):
        sent = [client.submit(call, *arguments, workers=[w], pure=False) for w in client.nthreads()]
        return client.gather(sent)

    on_each_worker(lambda: bool(threadpool_limits(2)))
    with joblib.parallel_config(backend="dask"), tasks_sent(client, most=4):
        assert run_tasks(nested, [()] * 4, None) == [({1}, True)] * 4
    assert on_each_worker(threads) == [{2}, {2}]
    on_each_worker(lambda: bool(threadpool_limits(1)))
