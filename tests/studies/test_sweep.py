import importlib
import shutil
import socket
import subprocess
import sys
import time

import polars as pl
import psutil
import pytest

import d2dcache as d
from tests.support import DATA, case

GRID = {"zipf": [0.4, 0.8], "strategy": ["local-search", "random"], "seed": range(3)}


def test_a_sweep_equals_single_plans_on_any_number_of_processes(tmp_path):
    one = d.sweep(case("paper-5"), vary=GRID, out=tmp_path / "one", jobs=1)
    d.sweep(case("paper-5"), vary=GRID, out=tmp_path / "two", jobs=2)
    table = pl.read_csv(tmp_path / "one" / "results.csv")
    assert table.equals(pl.read_csv(tmp_path / "two" / "results.csv"))
    assert table.columns[:4] == ["zipf", "strategy", "seed", "relative"]
    for zipf, strategy, seed, relative in table[:, :4].rows():
        assert (
            relative
            == d.plan(case("paper-5"), zipf=zipf, strategy=strategy, seed=seed).cost.relative
        )
    costs = table["relative"][3:6]
    assert one.means["margin"][1] == pytest.approx(4.302653 * costs.std() / 3**0.5)


def test_a_killed_sweep_resumes_without_repeating_finished_runs(tmp_path):
    command = [
        sys.executable,
        "-m",
        "d2dcache",
        "sweep",
        case("paper-10"),
        "--vary=seed=0..11",
        "--effort=0.3",
    ]
    with subprocess.Popen([*command, "--out", tmp_path / "killed", "--jobs=1"]) as process:
        while len(list(tmp_path.glob("killed/runs/*.json"))) < 2 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("killed/runs/*.json")}
    resumed, whole = (
        d.sweep(case("paper-10"), vary={"seed": range(12)}, effort=0.3, out=tmp_path / name, jobs=1)
        for name in ("killed", "whole")
    )
    assert 2 <= resumed.resumed == len(kept) < 12
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert resumed.results.equals(whole.results)


def test_other_inputs_are_refused_but_more_values_are_not(tmp_path):
    folder = shutil.copytree(case("paper-5").parent, tmp_path / "case")

    def run(values=("300s",), **settings):
        return d.sweep(
            folder / "scenario.toml",
            vary={"deadline": values},
            out=tmp_path / "out",
            jobs=1,
            **settings,
        )

    run()
    assert run(["5min", "1h"]).resumed == 1
    with pytest.raises(d.InputError, match="they differ in zipf"):
        run(zipf=2)
    (folder / "rates.csv").write_text("a,b,rate\n1,2,0.5\n")
    with pytest.raises(d.InputError, match="they differ in rates"):
        run()


def test_a_failed_run_is_reported_and_loses_no_other(cli, tmp_path):
    ran = cli("sweep", "--vary=users=3,78,4", "--strategy=exact", "--jobs=1", "--out", tmp_path)
    assert ran.status == 1
    assert "users=78 failed: The exact strategy reaches" in ran.err
    assert pl.read_csv(tmp_path / "results.csv")["users"].to_list() == [3, 4]
    assert (tmp_path / "users.png").read_bytes().startswith(b"\x89PNG")


def test_format_1_resumes(tmp_path):
    folder = shutil.copytree(DATA / "formats" / "sweep-1", tmp_path / "sweep")
    done = d.sweep(case("paper-5"), vary={"zipf": [0.4, 0.8]}, out=folder)
    assert done.resumed == 2
    assert pl.read_csv(folder / "results.csv").equals(
        pl.read_csv(DATA / "formats/sweep-1/results.csv")
    )


def test_a_cluster_gives_the_local_results_even_if_a_worker_is_killed(tmp_path, cluster):
    folder, killed = shutil.copytree(case("paper-10").parent, tmp_path / "case"), []
    scenario = d.load(folder / "scenario.toml")
    shutil.rmtree(folder)  # Workers must manage without the files.

    def kill_one(stage, done):
        if done > 0.2 and not killed:
            killed.append(next(iter(cluster.workers.values())))
            psutil.Process(killed[0].pid).kill()

    address, grid = cluster.scheduler_address, GRID | {"strategy": ["exact", "random"]}
    there = d.sweep(
        scenario, vary=grid, out=tmp_path / "there", scheduler=address, progress=kill_one
    )
    assert killed
    assert there.results.equals(d.sweep(scenario, vary=grid, out=tmp_path / "here", jobs=1).results)

    cells = {"users": 9, "files": 20, "devices": {"device": range(1, 10), "cell": list("abc" * 3)}}
    assert d.plan_document(d.plan(scheduler=address, **cells)) == d.plan_document(
        d.plan(jobs=1, **cells)
    )


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("d2dcache.runtime.workers._CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # Bound, so nobody else's, but not listening.
        with pytest.raises(d.InputError, match="Cannot reach a Dask scheduler"):
            d.sweep(
                users=3,
                vary=GRID,
                out=tmp_path,
                scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}",
            )


@pytest.mark.parametrize(("layout", "shift"), [("intervals", 0), ("haggle", 5497)])
def test_reproduce_reads_either_layout(tmp_path, monkeypatch, layout, shift):
    module = importlib.import_module("d2dcache.studies.reproduce")
    monkeypatch.setattr(module, "USERS", (4,))
    monkeypatch.setattr(module, "EXPONENTS", (0.8,))
    trace, late = d.synthetic_trace(30, 2), 52043 - 9 * 3600 + shift
    d.write_trace(
        d.Trace(trace.ids, trace.a, trace.b, trace.start + late, trace.end + late),
        tmp_path / "t",
        layout,
    )
    done = d.reproduce(tmp_path / "t", out=tmp_path / "out", seeds=1, jobs=1)
    paper = d.plan(
        trace, only="21-98", train="9h..18h", estimator="poisson", strategy="local-search"
    )
    assert done.sweeps["infocom"].results["replayed"][0] == pytest.approx(
        d.replay(paper.plan, trace, "33h..42h").cost.relative
    )
    assert [claim["holds"] for claim in done.claims[:4]] == [1] * 4
    assert set(d.charts(done)) == {"gamma-users", "gamma-zipf", "infocom-zipf"}
