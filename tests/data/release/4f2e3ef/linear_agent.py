"""Train a linear agent by the cross-entropy method, and judge it on days that it has not seen."""

import numpy as np

import d2dcache as d

trace, log = d.synthetic_trace(12, 4), d.synthetic_requests(12, 4, half_life="6h")
prices = {"upload_price": 0.1, "fill_price": 1, "wait_price": 0.02}
scenario = d.load(trace, requests=log, train="0..2d", deadline="1h", file_size="20MB", **prices)
env, rng = d.make_env(scenario), np.random.default_rng(0)


def act(weights, observation, mask):
    return np.where(mask, weights @ observation, -np.inf).argmax()


def saving(weights, period):
    observation, info = env.reset(options={"period": period})
    total, is_over = 0.0, False
    while not is_over:
        action = act(weights, observation, info["action_mask"])
        observation, reward, is_over, _, info = env.step(action)
        total += reward
    return total


mean = np.zeros((len(d.Agent.ACTIONS), len(d.Agent.FEATURES)))
for generation in range(6):
    tried = mean + rng.normal(0, 0.8**generation, (16, *mean.shape))
    savings = [saving(weights, generation % env.periods) for weights in tried]
    mean = tried[np.argsort(savings)[-4:]].mean(axis=0)

agent = d.Agent(lambda observation, mask: act(mean, observation, mask), name="linear")
done = d.roll(scenario, policies="live,lru,alone", also=agent)
print(done)
