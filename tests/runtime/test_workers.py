"""Workers and schedulers that fail, each started here on this machine's loopback address."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest

import d2dcache as d
from d2dcache.runtime.processes import Processes
from d2dcache.runtime.workers import Failure, run_tasks
from tests.runtime.support import python

SWEEP = ["sweep", "--users=3", "--files=10", "--strategy=popular", "--vary=seed=0..19"]


def test_a_killed_worker_fails_only_its_own_task():
    def work(task):  # Like a user's own function, it can only be pickled whole.
        if task == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.1)
        return task * task

    answers = dict(run_tasks(work, range(6), jobs=2))
    assert isinstance(answers.pop(1), Failure)
    assert answers == {task: task * task for task in (0, 2, 3, 4, 5)}


def test_workers_are_ended_where_there_is_no_pgrep(tmp_path):
    script = (
        "from d2dcache.runtime.workers import run_tasks\n"
        "print(dict(sorted(run_tasks(abs, [-1, -2], jobs=2))))"
    )
    assert python("-c", script, cwd=tmp_path, PATH="") == "{0: 1, 1: 2}\n"


def test_a_worker_that_grows_is_not_restarted():
    def grow(size):
        sys.kept = b"x" * size
        time.sleep(1.1 if size else 0)  # loky looks once a second.
        return os.getpid()

    with closing(Processes(1)) as pool:
        workers = {pool.submit(grow, size).result() for size in (0, 320_000_000, 0)}
    assert len(workers) == 1


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_worker_ends_with_its_parent_though_getppid_never_changes():
    script = (
        "import os, sys\n"
        "from d2dcache.runtime.processes import Processes\n"
        "def as_on_windows():\n"
        "    os.getppid = lambda parent=os.getppid(): parent\n"
        "    return os.getpid()\n"
        "pool = Processes(1)\n"
        "print(pool.submit(as_on_windows).result(), flush=True)\n"
        "sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
        for _ in range(600):
            if not is_alive(worker):
                return
            time.sleep(0.05)
        worker.kill()
        pytest.fail("The worker outlived its parent.")


@pytest.fixture
def cluster():
    """A scheduler and a worker in a process of their own, and its address."""
    pytest.importorskip("distributed")
    script = (
        "import distributed, sys\n"
        "cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False,"
        " protocol='tcp', host='127.0.0.1', dashboard_address='127.0.0.1:0')\n"
        "print(cluster.scheduler_address, flush=True)\n"
        "sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], text=True, **pipes) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def test_another_version_is_refused_and_a_lost_scheduler_keeps_finished_runs(
    cli, cluster, tmp_path, monkeypatch
):
    process, address = cluster
    with monkeypatch.context() as patch:
        patch.setattr("d2dcache.runtime.releases.__version__", "99.0")
        refused = cli(*SWEEP, "--scheduler", address, "--out", tmp_path)
    assert refused.status == 2
    assert f"has d2dcache {d.__version__}, and this is 99.0" in refused.err
    assert list(tmp_path.iterdir()) == []

    command = [
        sys.executable,
        "-m",
        "d2dcache",
        *SWEEP[:-1],
        "--vary=seed=0..999",
        "--out",
        tmp_path,
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--scheduler", address], **pipes) as sweep:
        while sweep.poll() is None and not list(tmp_path.glob("runs/*.json")):
            time.sleep(0.01)
        process.kill()
        _, told = sweep.communicate()
    assert (sweep.returncode, told.count("\n")) == (2, 1), told
    assert f"scheduler at {address} was lost" in told
    finished = len(list(tmp_path.glob("runs/*.json")))
    assert len((tmp_path / "results.csv").read_text().splitlines()) == finished + 1 > 1


def test_tls_without_its_settings(cli, tmp_path):
    pytest.importorskip("distributed")
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # Bound, so nobody else's, but not listening.
        address = f"tls://127.0.0.1:{ours.getsockname()[1]}"
        ran = cli(*SWEEP, "--scheduler", address, "--out", tmp_path)
    assert (ran.status, ran.err.count("\n")) == (2, 1), ran.err
    assert "TLS__CA_FILE" in ran.err
