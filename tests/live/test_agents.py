import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import d2dcache as d
from d2dcache.live.core.state import COPY, DROP, KEEP
from d2dcache.live.policies.agents.agent import Acting
from d2dcache.live.policies.keeping import LRU
from d2dcache.live.world.simulator import simulate
from d2dcache.runtime.methods import Method
from tests.live.support import simulated
from tests.live.test_rivals import contexts_of
from tests.live.test_simulator import random_case
from tests.live.twin import Twin
from tests.support import MB, write

DAY = 86400
TRACE, LOG = d.synthetic_trace(10, 4), d.synthetic_requests(10, 4, repeats=0.3, half_life="6h")
SETTINGS = {"deadline": "1h", "file_size": "20MB", "storage": "150MB", "train": "0..2d"}
PRICED = {"upload_price": 0.1, "wait_price": 0.02}
ACTION = {name: number for number, name in enumerate(d.Agent.ACTIONS)}


def as_lru(observation, mask):
    if observation[d.Agent.FEATURES.index("copy")]:
        return ACTION["pass"]
    wishes = "wait_by_rule", "take", "replace_least_recent"
    return next(ACTION[wish] for wish in wishes if mask[ACTION[wish]])


def at_random(seed):
    rng = np.random.default_rng(seed)
    return lambda observation, mask: rng.integers(len(mask))


def episode(env, act, period):
    observation, info = env.reset(options={"period": period})
    observations, rewards, is_over = [], [], False
    while not is_over:
        observations.append(observation)
        observation, reward, is_over, _, info = env.step(act(observation, info["action_mask"]))
        rewards.append(reward)
    return np.array(observations), np.array(rewards), info


@pytest.mark.parametrize("log", [LOG, None])
def test_the_environment_passes_gymnasiums_check(log):
    env = d.make_env(TRACE, requests=log, **SETTINGS)
    check_env(env, skip_render_check=True)
    observations = episode(env, at_random(0), 1)[0]
    assert all(map(env.observation_space.contains, observations))


@pytest.mark.parametrize("settings", [{}, PRICED, PRICED | {"link_rate": "0.2MB/s"}])
def test_an_agent_that_acts_as_lru_gets_its_cost_in_roll(settings):
    done = d.roll(TRACE, requests=LOG, policies="lru", also=d.Agent(as_lru), **SETTINGS | settings)
    assert done.totals["as_lru"] == done.totals["lru"]


@pytest.mark.parametrize("exponent", [1, 2])
def test_rewards_add_up_to_the_money_that_lru_saves(exponent):
    env = d.make_env(TRACE, requests=LOG, cost_exponent=exponent, **SETTINGS | PRICED)
    _, rewards, info = episode(env, as_lru, 1)
    lru = LRU.driver(env._driver.context, storage=0, impatience=env._driver.patience.impatience)
    lru.storage = env._driver.storage
    run = simulate(env._episodes[1], [lru])
    assert rewards.sum() == pytest.approx(run.baselines[0] - run.total)
    assert info["relative"] == pytest.approx(run.total / run.baselines[0])
    assert abs(rewards[-1]) < 0.1 * rewards.sum()  # They come as the money is saved.


def test_episodes_show_only_the_past_and_nothing_of_the_test_days():
    def seen(cut):
        device, file = np.array(LOG.devices)[LOG.device], np.array(LOG.files)[LOG.file]
        log = {"device": device, "file": np.where(LOG.time < cut, file, "late"), "time": LOG.time}
        # One level of storage and no price on waiting leave nothing to tune on the later part.
        settings = SETTINGS | {"storage": "45MB", "storage_value": 1e-9}
        return episode(d.make_env(TRACE, requests=log, **settings), at_random(0), 1)[0]

    whole, early = seen(np.inf), seen(1.6 * DAY)
    assert np.array_equal(whole, seen(2 * DAY))
    asked = np.count_nonzero((LOG.time >= DAY) & (LOG.time < 1.6 * DAY))
    assert np.array_equal(whole[:asked], early[:asked])
    assert not np.array_equal(whole, early)


@pytest.mark.parametrize(("link_rate", "cap"), [(None, None), (0.7 * MB, 90 * MB)])
@pytest.mark.parametrize("seed", range(4))
def test_whatever_an_agent_does_keeps_the_rules(seed, link_rate, cap):
    workload, periods, _ = random_case(seed, link_rate, cap)
    method = Method.of(d.Agent(at_random(seed)), "policy", {})
    drivers = [
        Acting(method, each, storage=0.55, impatience=1) for each in contexts_of(workload, periods)
    ]
    run = simulated(workload, periods, drivers)
    assert Twin(workload, periods, run.bought).check(run.journal)[0] == pytest.approx(run.total)
    assert {KEEP, COPY, DROP} <= set(run.journal["action"])


def test_an_agent_that_takes_every_offer_comes_to_an_end():
    env = d.make_env(TRACE, requests=LOG, **SETTINGS)
    observations = episode(env, lambda _, mask: np.flatnonzero(mask)[-1], 0)[0]
    assert observations[:, d.Agent.FEATURES.index("copy")].any()


def test_the_environment_keeps_gymnasiums_conventions():
    env = d.make_env(TRACE, requests=LOG, **SETTINGS)
    assert env.action_masks().tolist() == [name == "pass" for name in d.Agent.ACTIONS]
    env = pickle.loads(pickle.dumps(env))
    _, info = env.reset(seed=0)
    for _ in range(50):
        action = env.action_space.sample(info["action_mask"])
        assert env.action_masks()[action]
        *_, info = env.step(action)

    copied = pickle.loads(pickle.dumps(env))
    is_over = False
    while not is_over:
        ours, theirs = env.step(1), copied.step(1)
        assert (ours[0].tolist(), *ours[1:3]) == (theirs[0].tolist(), *theirs[1:3])
        is_over = ours[2]


def test_mistakes_are_named(cli, tmp_path):
    env = d.make_env(TRACE, requests=LOG, **SETTINGS)
    with pytest.raises(d.InputError, match="no period 2"):
        env.reset(options={"period": 2})
    env.reset()
    with pytest.raises(d.InputError, match="7 is no action"):
        env.step(7)
    d.write_trace(TRACE, tmp_path / "trace.csv")
    write(tmp_path / "a.py", "import d2dcache\nmine = d2dcache.Agent(lambda *_: -1)\n")
    ran = cli("roll", tmp_path / "trace.csv", "--policies=lru", f"--also={tmp_path}/a.py:mine")
    assert ran.status == 2
    assert "The policy 'mine' failed" in ran.err


def test_the_package_works_without_gymnasium():
    program = (
        "import sys; sys.modules['gymnasium'] = None\n"
        "from d2dcache import Agent, InputError, make_env, roll\n"
        "try: make_env()\n"
        "except InputError as error: print(error)"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert "pip install 'd2dcache[gym]'" in printed


def test_the_example_trains_an_agent_that_beats_phones_alone():
    path = Path(__file__).parents[2] / "examples" / "agent.py"
    totals = runpy.run_path(str(path))["done"].totals
    assert totals["linear"]["total"] < totals["alone"]["total"]
    assert len(path.read_text().splitlines()) < 40
