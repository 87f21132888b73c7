"""HiGHS keeps to the time limit by its own clock, and tells of that only by its status."""

import numpy as np
import pytest
import scipy.optimize

import d2dcache as d


def problem_with_a_gap():
    rng = np.random.default_rng(0)
    storage = rng.choice([400, 700, 1000, 2000], 6) * 1e6
    devices = d.Devices(6, storage=storage, storage_value=0.05 * rng.uniform(0.5, 2, 6))
    catalog = d.Catalog(20, rng.integers(50, 333, 20) * 1e6)
    market = d.Market(devices, catalog, d.Demand(1 / np.arange(1, 21) ** 0.6))
    return d.Problem(market, d.Reach(rng.random((6, 6)) ** 4))


@pytest.mark.parametrize("solvers", [["milp"], ["linprog", "milp"]], ids=["milp", "linprog"])
def test_a_result_says_that_highs_ran_out_of_time(monkeypatch, solvers):
    limits = []

    def hurried(solve):
        def run(*arguments, options, **keywords):
            limits.append(options["time_limit"])
            return solve(*arguments, options=options | {"time_limit": 0.0}, **keywords)

        return run

    first, *later = solvers
    monkeypatch.setattr(scipy.optimize, first, hurried(getattr(scipy.optimize, first)))
    for name in later:  # It fails for another reason, and so cannot be what reports the limit.
        failed = scipy.optimize.OptimizeResult(status=4, x=None)
        monkeypatch.setattr(scipy.optimize, name, lambda *_, failed=failed, **__: failed)
    result = d.solve(problem_with_a_gap(), "exact", time_limit=3600)
    assert 0 < limits[0] <= 3600
    assert result.stopped
    assert not any("Too many plans" in note for note in result.notes)
