"""A real Dask scheduler and two worker processes on 127.0.0.1."""

import os
import socket
import sys

import distributed
import pytest

from testbed.config import load_settings, with_changes
from testbed.errors import UserError
from testbed.experiments.sweep.campaign import run_sweep
from testbed.experiments.sweep.plan import plan_sweep
from testbed.experiments.sweep.running import cluster as dask_pool
from testbed.receiver import warm_up
from tests import children
from tests.experiments.sweep.helpers import sweep_in_one_new_process
from tests.radios.helpers import wait_until

# The worker that has DIE set kills itself in the middle of its second block.
# The other waits for that, so that it cannot do all the work first.
ESTIMATOR = """
import itertools, os, signal, sys, time
from pathlib import Path

# This file is loaded anew for each block, so the count is kept on the process.
calls, end = vars(sys).setdefault("calls", itertools.count()), time.monotonic() + 60

def mine(burst):
    if "DIE" in os.environ and next(calls) == 60:
        Path(os.environ["DIE"]).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    while "AWAIT" in os.environ and not Path(os.environ["AWAIT"]).exists():
        assert time.monotonic() < end
        time.sleep(0.01)
    return burst.track.phases_rad
"""


@pytest.fixture
def scheduler(monkeypatch):
    monkeypatch.setattr(dask_pool, "WORKER_TIMEOUT_S", 0)
    monkeypatch.setattr(dask_pool, "_POLL_S", 0.1)
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **local) as cluster:
        yield cluster.scheduler


@pytest.fixture
def two_workers(scheduler, tmp_path):
    warm_up()
    command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.address]
    command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    command += ["--no-nanny", "--nthreads", "1", "--local-directory", str(tmp_path)]
    roles = [{role: str(tmp_path / "died")} for role in ("DIE", "AWAIT")]
    processes = [children.start(command, env=os.environ | role) for role in roles]
    try:
        wait_until(lambda: len(scheduler.workers) == 2, 120)
        yield processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_without_workers_is_given_up(scheduler, tmp_path):
    with pytest.raises(UserError, match="no worker.*resume"):
        run_sweep(plan_sweep(load_settings(), ["snr=1"]), tmp_path, scheduler=scheduler.address)


def test_a_worker_killed_midway_changes_nothing(scheduler, two_workers, tmp_path):
    address, (doomed, survivor) = scheduler.address, two_workers
    (tmp_path / "mine.py").write_text(ESTIMATOR)
    changes = {"receiver.estimators": f"compensated,{tmp_path}/mine.py:mine"}
    plan = plan_sweep(with_changes(load_settings(), changes), ["snr=10:28:2"], frames=5)
    shared = run_sweep(plan, tmp_path / "cluster", scheduler=address, with_report=False)
    assert (doomed.wait(60), survivor.poll()) == (-9, None)
    same = ("--vary", "snr=10:28:2", "--frames", 5, "--estimators", *changes.values())
    assert shared == sweep_in_one_new_process(*same, "-o", tmp_path / "alone")


def test_an_absent_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_pool, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(UserError, match=f"No Dask scheduler answers at {address}"):
            run_sweep(plan_sweep(load_settings(), ["snr=1"]), tmp_path, scheduler=address)
