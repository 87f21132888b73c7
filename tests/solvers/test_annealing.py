"""Annealing against a plain twin, which prices every move from scratch."""

import numpy as np
import pytest

from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.instance import Instance
from d2dcache.solvers.params import SolverParams
from d2dcache.solvers.search import annealing
from tests.support import brute_force, plain_costs, random_problem


def instance_of(seed, *shape):
    """The first random problem from this seed on in which something can be held."""
    instances = (
        Instance.of(random_problem(1000 * k + seed, *shape), SolverParams()) for k in range(9)
    )
    return next(instance for instance in instances if instance.shape[1])


def plain_metropolis(instance, owner, places, draws, temperature):
    def cost(places):
        holds = np.zeros((instance.shape[0], empty + 1))
        np.add.at(holds, (owner, places), 1)
        if holds[:, :-1].max() > 1 or (holds[:, :-1] @ instance.sizes > instance.supply.room).any():
            return np.inf
        placement = instance.to_catalog(instance.from_dense(holds[:, :-1] > 0, np.arange(empty)))
        return plain_costs(instance.problem, placement.toarray())

    empty = instance.shape[1]
    for here, there, kind, file, draw in draws:
        here, there, moved = int(here * len(places)), int(there * len(places)), places.copy()
        moved[here] = places[there] if kind < 0.45 else int(file * (empty + 1))
        if kind < 0.7 and places[there] != places[here]:
            moved[there] = places[here]
            if owner[here] == owner[there]:
                continue
        change = cost(moved) - cost(places)
        if moved[here] != places[here] and draw <= np.exp(min(-change / temperature, 0)):
            places = moved
    return places


@pytest.mark.parametrize("seed", range(16))
def test_a_chain_makes_the_moves_of_a_plain_twin(seed):
    instance, draws = instance_of(seed, 4, 5), np.random.default_rng(seed).random((150, 5))
    inputs, state = annealing._set_up(instance, instance.empty(), np.arange(instance.shape[1]))
    expected = plain_metropolis(instance, inputs.owner, state.places.copy(), draws, 0.02)
    annealing._metropolis(inputs, state, annealing._Totals(1.0, 0.0, 0.0, 0.0), draws, 0.02)
    assert state.places.tolist() == expected.tolist()


@pytest.mark.parametrize("seed", range(16))
def test_annealing_from_nothing_finds_the_optimum_of_small_problems(seed):
    instance = instance_of(seed, 4, 2)
    files, chain = np.arange(instance.shape[1]), np.random.SeedSequence(seed)
    found = annealing.anneal(instance, instance.empty(), files, 0.2, 20_000, chain, RunControl())
    assert instance.cost(found) == pytest.approx(brute_force(instance.problem), abs=1e-6)
