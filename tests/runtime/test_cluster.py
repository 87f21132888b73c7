"""Waiting for a cluster's workers, and checking their code. All run on the loopback address."""

import logging
import shutil
import threading
from contextlib import closing
from pathlib import Path

import pytest

import d2dcache as d
from d2dcache.runtime import cluster as cluster_module
from d2dcache.runtime import releases
from d2dcache.runtime.cluster import Cluster

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
PATIENCE = "distributed.scheduler.no-workers-timeout"


def local_cluster():
    return distributed.LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    )


@pytest.fixture
def local(monkeypatch):
    """A scheduler with no workers yet, for which our own waits are short."""
    for name in ("_REPLACEMENT_SECONDS", "_FETCH_SECONDS", "_POLL_SECONDS"):
        monkeypatch.setattr(cluster_module, name, 0.05)
    with local_cluster() as running:
        yield running


def connected(local):
    return closing(Cluster(local.scheduler_address, 30))


def scale(local, workers):
    local.scale(workers)
    local.sync(local._correct_state)


def test_the_first_worker_is_awaited_for_longer_than_a_lost_one(local, caplog):
    with caplog.at_level(logging.INFO, "d2dcache"), connected(local) as pool:
        future = pool.submit(abs, -3)
        threading.Timer(0.5, local.scale, [1]).start()
        assert [pool.answer(done) for done in pool.first_done([future])] == [3]
    assert "until Ctrl-C. To set a limit: DASK_" in caplog.text


@pytest.mark.parametrize(
    ("patience", "told"), [("100ms", "has no workers"), ("soon", "must be a duration")]
)
def test_dasks_configuration_limits_the_wait(local, patience, told):
    def wait():
        with dask.config.set({PATIENCE: patience}), connected(local) as pool:
            pool.first_done([pool.submit(abs, -3)])

    with pytest.raises(d.InputError, match=told):
        wait()


def test_the_schedulers_own_limit_ends_the_command_and_not_each_task():
    with dask.config.set({PATIENCE: "100ms"}):
        local = local_cluster()
    with local, connected(local) as pool:
        (future,) = pool.first_done([pool.submit(abs, -3)])
        with pytest.raises(d.InputError, match="has no workers"):
            pool.answer(future)


def test_an_answer_that_is_lost_with_the_last_worker_ends_the_wait(local):
    scale(local, 1)
    with connected(local) as pool:
        (future,) = pool.first_done([pool.submit(abs, -3)])
        scale(local, 0)
        with pytest.raises(d.InputError, match="has no workers"):
            pool.answer(future)


def test_a_lost_answer_is_made_again_by_a_worker_that_comes_in_time(local):
    scale(local, 1)
    with dask.config.set({PATIENCE: "1m"}), connected(local) as pool:
        (future,) = pool.first_done([pool.submit(abs, -3)])
        scale(local, 0)
        threading.Timer(0.5, local.scale, [1]).start()
        assert pool.answer(future) == 3


@pytest.mark.parametrize(
    ("ask", "told"),
    [
        (lambda: (None, None), "has no d2dcache"),
        (lambda: ("0.0.1", None), "has d2dcache 0.0.1, and this is"),
        (lambda: (d.__version__, None), "has other code"),
        (lambda: (d.__version__, "another digest"), "has other code"),
        (lambda: 1 / 0, "cannot load d2dcache"),
    ],
)
def test_a_worker_with_other_code_is_refused(local, monkeypatch, ask, told):
    scale(local, 1)
    monkeypatch.setattr(releases, "asker", lambda: ask)
    with pytest.raises(d.InputError, match=told):
        connected(local)


@pytest.mark.parametrize(
    ("edit", "is_same"),
    [
        (lambda text: text.replace(b"\n", b"\r\n"), True),
        (lambda text: text.replace(b"MAX_SEGMENTS = ", b"MAX_SEGMENTS = 1"), False),
    ],
    ids=["line ends", "a constant"],
)
def test_the_digest_follows_the_source_alone(tmp_path, monkeypatch, edit, is_same):
    ours, copy = releases.source_digest(), tmp_path / "d2dcache"
    shutil.copytree(Path(d.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    edited = copy / "support" / "limits.py"
    edited.write_bytes(edit(edited.read_bytes()))
    monkeypatch.setattr(releases, "__file__", str(copy / "runtime" / "releases.py"))
    assert (releases.source_digest.__wrapped__() == ours) == is_same
