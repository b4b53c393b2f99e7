"""Maximum likelihood where only the particle filter applies."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

import ssm

VOLATILITY = {
    "format": 1,
    "time": {"end": 500},
    "parameters": {
        "phi": {"value": 0.95, "estimate": True, "min": 0, "max": 0.999},
        "q": {"value": 0.05, "estimate": True, "min": 1e-4, "max": 1},
        "mu": {"value": -1, "estimate": True},
    },
    "states": {"h": {"initial": "mu", "variance": "q / (1 - phi^2)"}},
    "dynamics": {"h": "mu + phi * (h - mu)"},
    "observations": {"r": 0},
    "process_variance": {"h": "q"},
    "observation_variance": {"r": "exp(h)"},
}


def loss_on_a_grid(parameters, returns):
    phi, q, mu = parameters
    z = np.linspace(-6, 6, 100)
    h = mu + np.sqrt(q / (1 - phi**2)) * z
    moves = stats.norm.pdf(h[:, None], mu + phi * (h - mu), np.sqrt(q))
    moves, weights, loss = moves / moves.sum(axis=0), stats.norm.pdf(z) * (z[1] - z[0]), 0
    for likelihood in stats.norm.pdf(returns[:, None], 0, np.exp(h / 2)):
        total = weights @ likelihood
        weights, loss = moves @ (weights * likelihood / total), loss - np.log(total)
    return loss


def test_stochastic_volatility_agrees_with_integration_on_a_grid():
    data = ssm.simulate(VOLATILITY, seed=3)
    returns = (data.observations.values[:, 0],)
    exact = optimize.minimize(loss_on_a_grid, [0.9, 0.1, -1], returns, method="Nelder-Mead").x
    errors = np.sqrt(np.linalg.inv(approx_hess(exact, loss_on_a_grid, args=returns)).diagonal())
    run = ssm.fit(VOLATILITY, data, method="pf", seed=0)
    assert run.stop_reason == "converged"
    assert (abs(run.estimate - exact) < 0.3 * errors).all()
    assert_allclose(run.standard_error, errors, rtol=0.25)


def test_an_epidemic_is_recovered_from_a_start_where_the_particles_collapse():
    run = ssm.fit("sir", ssm.simulate("sir", seed=1), seed=0, parameters={"beta": 0.6, "gamma": 0.3})
    assert run.stop_reason == "converged"
    assert (abs(run.estimate - [0.3, 0.1]) < 3 * run.standard_error).all()
    assert (run.standard_error < 0.02).all()
