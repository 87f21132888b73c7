import numpy as np


def square_root(problem, seed):
    market = problem.market
    devices, files = market.shape
    places = int(market.devices.room.min() // market.catalog.sizes.max())
    best_connected = np.argsort(-problem.reach.mean().sum(axis=0))

    candidates = np.argsort(-market.demand.popularity)[: 3 * places]
    shares = np.sqrt(market.demand.popularity[candidates])
    copies = np.minimum(devices * places * shares / shares.sum(), devices).astype(int)

    holds = np.zeros((devices, files))
    for turn, file in enumerate(np.repeat(candidates, copies)):
        holds[best_connected[turn % devices], file] = 1
    return holds
