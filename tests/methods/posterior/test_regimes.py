"""The posterior of a model with regimes, against importance sampling with a Hamilton filter of its own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ssm

pytestmark = pytest.mark.filterwarnings("ignore::ssm.RunWarning")
Y = np.array([1.2, 0.4, 1.5, 0.9, -0.8, -1.4, 0.1, -0.6, 1.1, 0.7, 1.6, 0.2])
TABLE = pd.DataFrame({"y": Y})
SHORT = {"sampler": "metropolis", "warmup": 100, "draws": 100, "seed": 0}


def spec(members=("up", "down"), **mean):
    return {
        "format": 1,
        "sets": {"phase": list(members)},
        "regimes": {"phase": {}},
        "parameters": {"mean[phase]": {"prior": "normal(0, 1)", **mean}},
        "definitions": {"usual": "mean[phase]"},
        "observations": {"y": "mean[phase]"},
        "observation_variance": {"y": 0.4},
    }


@pytest.mark.parametrize(
    "options",
    [
        {"sampler": "metropolis"},
        pytest.param({"sampler": "nuts"}, marks=pytest.mark.long),
        pytest.param({"method": "pf", "particles": 100}, marks=pytest.mark.long),
    ],
)
def test_draws_and_probabilities_have_one_naming(meets, options):
    random = np.random.default_rng(0)
    means, leaving = -np.sort(-random.normal(size=(200_000, 2))), random.random((200_000, 2))
    p, weights = leaving[:, ::-1] / leaving.sum(axis=1, keepdims=True), 1
    for y in Y:
        joint = (p * (1 - leaving) + (p * leaving)[:, ::-1]) * stats.norm.pdf(y, means, 0.4**0.5)
        p, weights = joint / joint.sum(axis=1, keepdims=True), weights * joint.sum(axis=1)
    weights, x = weights / weights.sum(), np.hstack([means, leaving])
    run = ssm.sample(spec(), TABLE, **options, warmup=300, draws=400, seed=0, derived=["usual"])
    meets(run["posterior"], weights @ x, np.sqrt(weights @ (x - weights @ x) ** 2), slack=0.003)
    assert run["r_hat"].max() < 1.03
    assert_allclose(run["filtered_probability"][-1], weights @ p, atol=0.025)
    assert run["derived"][-1].item() == pytest.approx(weights @ (p * means).sum(axis=1), abs=0.04)
    assert (run["prior"][:, 0] >= run["prior"][:, 1]).all()


def test_values_choose_the_names_unless_the_model_tells_the_regimes_apart():
    run = ssm.sample(spec(value=[-1, 1]), TABLE, **SHORT)
    assert (run["posterior"][..., 0] < run["posterior"][..., 1]).all()
    uneven = spec() | {"observation_variance": {"y": "0.4 + phase[up]"}}
    assert len(np.unique(ssm.sample(uneven, TABLE, **SHORT)["prior"][:, :2].argmax("parameter"))) == 2


def test_a_row_of_moves_has_the_flat_dirichlet_prior():
    run = ssm.sample(spec("abcd"), prior_only=True, seed=0)
    moves = run["posterior"].values.reshape(4000, -1)[:, 4:].reshape(4000, 4, 3)
    assert stats.kstest(moves[..., 0].ravel(), stats.beta(1, 3).cdf).pvalue > 0.001
    assert stats.kstest(1 - moves.sum(axis=2).ravel(), stats.beta(1, 3).cdf).pvalue > 0.001


@pytest.mark.long
def test_nuts_meets_no_wall_in_a_row_of_moves(meets):
    """One observation under a stated start says nothing of the moves."""
    model = spec("abc") | {"regimes": {"phase": {"initial": [0.5, 0.25, 0.25]}}}
    run = ssm.sample(model, TABLE[:1], sampler="nuts", chains=2, warmup=200, draws=400, seed=0)
    assert not run["diverging"].any()
    meets(run["posterior"][..., 3:], np.full(6, 1 / 3), np.full(6, stats.beta(1, 2).std()))
