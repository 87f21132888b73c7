"""`decide` against as many separate runs of `roll`, and `live` as uploads get dearer."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import d2dcache as d
from benchmarks.folders import PRICES, WEEKS, scenario_of
from benchmarks.tools import command, row, timed
from d2dcache.runtime.threads import cores

UNCERTAIN = "--uncertain=cellular_price=0.3..3", "--uncertain=adoption=0.2..0.7"
UPLOAD_PRICES = 0, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10


def deciding(scratch):
    if WEEKS is None:
        return
    scenario = WEEKS / "conference-news" / "scenario.toml"
    prices = [f"--{name.replace('_', '-')}={price}" for name, price in PRICES.items()]
    ours = command("decide", scenario, *prices, *UNCERTAIN, "--out", scratch / "runs", "--json")

    def roll(draw):
        drawn = [
            f"--{name.replace('_', '-')}={draw[name]}"
            for name in ("cellular_price", "adoption", "seed")
        ]
        flags = *prices, *drawn, "--policies=live,solo,alone", "--json"
        rolled = json.loads(command("roll", scenario, *flags, NUMBA_NUM_THREADS="1").out)
        assert rolled["d2d_gain"]["per_user_year"] == draw["gain_per_user_year"]

    with ThreadPoolExecutor(cores()) as pool:
        theirs = timed(lambda: list(pool.map(roll, json.loads(ours.out)["draws"])))[1]
    ratio = ours.seconds / theirs
    result = f"{ratio:.2f} of the time of 64 commands `roll`, one on each core"
    yield row("`decide`, 64 draws on conference-news", result, ours.seconds, "0.5", ratio <= 0.5)

    for name in ("conference-news", "college-news"):
        vary = {"upload_price": UPLOAD_PRICES}
        swept = d.sweep(scenario_of(name, **PRICES), vary=vary, policies="live", out=scratch / name)
        costs = swept.results["relative"].to_numpy()
        fall = (np.maximum.accumulate(costs) - costs).max()
        result = f"the relative cost falls by at most {fall:.4f}"
        yield row(
            f"`live` on {name}, as an upload goes from 0 to 10",
            result,
            None,
            "0.005",
            fall <= 0.005,
        )
