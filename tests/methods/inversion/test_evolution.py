"""Both optimisers on functions whose minima are known."""

import pickle
import random

import numpy as np
import pytest

from ssm.methods.estimation.search.differential_evolution import EveryMemberFailed, Settings, minimise

LOWER, UPPER = np.array([-3.0, -2.0]), np.array([4.0, 5.0])


@pytest.fixture(params=["pymoo", "scipy"])
def evolve(request):
    return lambda cost, seed=0, **settings: minimise(request.param, cost, LOWER, UPPER, seed, Settings(20, **settings))


def rastrigin(members):
    return ((members - 1) ** 2 + 10 * (1 - np.cos(2 * np.pi * members))).sum(axis=1)


def bowl(members):
    return ((members - [1, 2]) ** 2).sum(axis=1)


@pytest.mark.parametrize(("scale", "offset"), [(1, -5), (1e-20, 5), (1e20, 5)])
def test_a_global_minimum_is_found_whatever_the_cost_s_size_and_sign(evolve, scale, offset):
    found = evolve(lambda members: scale * (rastrigin(members) + offset))
    assert found.stop_reason == "stagnation"
    np.testing.assert_allclose(found.best, [1, 1], atol=1e-3)
    assert found.cost == found.history[-1]
    assert (np.diff(found.history) <= 0).all()


def test_each_reason_to_stop(evolve):
    calls = []
    found = evolve(lambda members: calls.append(len(members)) or bowl(members), generations=7)
    assert (found.stop_reason, len(found.history), calls) == ("generations", 8, [20] * 8)
    found = evolve(bowl, target=1e-3)
    assert found.stop_reason == "target"
    assert found.history[-1] <= 1e-3 < found.history[-2]
    assert len(evolve(bowl, target=0, guess=np.array([0.5, 1.5]), generations=1).history) == 2
    assert len(evolve(bowl, target=1e-9, guess=np.array([1, 2])).history) == 1
    assert evolve(bowl).stop_reason == "stagnation"  # though the least cost is zero


def test_failed_members_are_replaced(evolve):
    found = evolve(lambda members: np.where(members[:, 0] > 0.5, bowl(members) + 1, [np.nan, -np.inf] * 10))
    np.testing.assert_allclose(found.best, [1, 2], atol=1e-2)
    with pytest.raises(EveryMemberFailed, match="every member") as caught:
        evolve(lambda members: np.full(len(members), np.nan))
    assert pickle.loads(pickle.dumps(caught.value)).members.shape == (20, 2)


def test_the_seed_alone_decides(evolve):
    before = pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002
    first, again, other = (evolve(rastrigin, seed, generations=5).best for seed in (2**70, 2**70, 1))
    assert first.tolist() == again.tolist() != other.tolist()
    assert pickle.dumps((np.random.get_state(), random.getstate())) == before  # noqa: NPY002


def test_trials_are_those_of_rand_1_bin(evolve):
    seen = []
    evolve(lambda members: seen.append(members) or bowl(members), generations=1, weight=0.01, crossover=1)
    first, trials = seen
    donors = first[:, None, None] + 0.01 * (first[:, None] - first)
    distances = np.abs(donors.reshape(-1, 1, 2) - trials).min(axis=0).max(axis=1)
    repaired = (np.minimum(first - LOWER, UPPER - first) < 0.07).any(axis=1).sum()
    assert (distances > 1e-12).sum() <= repaired < 3
