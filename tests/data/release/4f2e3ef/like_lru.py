import d2dcache
from d2dcache import Agent

scenario = d2dcache.load(
    "trace.csv",
    requests="news.csv",
    train="0..2d",
    deadline="1h",
    file_size="20MB",
    wait_price=0.02,
)


def like_lru(observation, mask):
    if observation[Agent.FEATURES.index("copy")]:
        return Agent.ACTIONS.index("pass")
    wishes = map(Agent.ACTIONS.index, ["wait_by_rule", "take", "replace_least_recent", "pass"])
    return next(action for action in wishes if mask[action])


env = d2dcache.make_env(scenario)
observation, info = env.reset(seed=0)
saved, is_over = 0.0, False
while not is_over:
    observation, reward, is_over, _, info = env.step(like_lru(observation, info["action_mask"]))
    saved += reward

agent = Agent(like_lru)
done = d2dcache.roll(scenario, policies="lru,alone", also=agent)
assert done.totals["like_lru"] == done.totals["lru"]
