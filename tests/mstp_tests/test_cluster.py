"""A real Dask scheduler and two workers, all started here on loopback."""

import subprocess
import sys

import pandas as pd
import pytest
from distributed import Client

import mstp
from mstp.study import StudyPlan, run_study
from tests.app_tests.browser import ROOT, free_port
from tests.mstp_tests.examples import linear_effect

DATA = linear_effect(lambda x: x[..., 0], n=2000, d=3)


@pytest.fixture(scope="module")
def dask_cluster():
    port = free_port()
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    commands = [["scheduler", "--port", str(port)], *[["worker", address, "--nthreads", "1", "--no-nanny"]] * 2]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *command, *local], cwd=ROOT, stderr=subprocess.DEVNULL)
        for command in commands
    ]
    try:
        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            yield address, client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def executed(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_bootstrap_and_placebo_give_the_local_numbers(dask_cluster):
    address, client, _ = dask_cluster
    model = mstp.PolicyLearner(n_bootstrap=40)
    for task in (lambda: model.fit(DATA).summary(), lambda: mstp.placebo_test(model, DATA, 3).runs):
        before = executed(client)
        with mstp.cluster(address):
            remote = task()
        assert executed(client) > before
        pd.testing.assert_frame_equal(remote, task(), check_exact=True)


def test_a_worker_killed_midway_loses_nothing(dask_cluster, tmp_path):
    address, _, workers = dask_cluster
    plan = StudyPlan((2,), (1,), (200,), n_runs=24, n_features=4, n_bootstrap=10)

    def kill_a_worker(share, step):
        if share > 0.1:
            workers[0].kill()

    with mstp.cluster(address):
        remote = run_study(plan, tmp_path / "remote", progress=kill_a_worker)
    assert workers[0].wait(5) != 0
    pd.testing.assert_frame_equal(remote.drop(columns="seconds"), run_study(plan, tmp_path).drop(columns="seconds"))


def test_a_missing_scheduler_is_a_clear_error():
    with (
        pytest.raises(mstp.InputError, match="No Dask scheduler"),
        mstp.cluster(f"127.0.0.1:{free_port()}", timeout=0.5),
    ):
        pass
