"""A local level model whose posterior is known by quadrature, with a Kalman filter of its own."""

from importlib import resources
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats


@pytest.fixture(scope="session")
def level():
    table = pd.read_csv(resources.files("ssm.datasets") / "nile.csv").iloc[:40]
    spec = {
        "extends": "nile",
        "states": {"level": {"initial": 1100, "variance": 200**2}},
        "parameters": {
            "level_variance": {"prior": "lognormal(log(1500), 1.5)"},
            "flow_variance": {"prior": "gamma(2, 1e-4)"},
        },
    }
    q, r = (each.ravel() for each in np.meshgrid(np.geomspace(1, 1e6, 300), np.geomspace(100, 2e5, 300)))
    mean, variance, loglik = 1100.0, 200.0**2, 0
    for y in table["volume"]:
        loglik = loglik + stats.norm.logpdf(y, mean, np.sqrt(variance + r))
        gain = variance / (variance + r)
        mean, variance = mean + gain * (y - mean), variance * (1 - gain) + q
    density = loglik + stats.lognorm.logpdf(q, 1.5, 0, 1500) + stats.gamma.logpdf(r, 2, 0, 1e4)
    weights = np.exp(density - density.max()) * q * r
    return SimpleNamespace(
        spec=spec,
        table=table,
        grid=np.array([q, r]),
        density=density,
        weights=weights / weights.sum(),
        next_mean=mean,
        next_sd=np.sqrt(variance + r),
    )


@pytest.fixture
def meets():
    """Means and mean squares about them lie within four of their own Monte Carlo errors of those expected."""
    from arviz_stats.base import array_stats

    def check(draws, mean, sd, slack=0):
        draws = np.moveaxis(np.asarray(draws), 2, 0)
        for values, expected in ((draws, mean), ((draws - np.reshape(mean, (-1, 1, 1))) ** 2, np.square(sd))):
            error = array_stats.mcse(values) + slack * values.std(axis=(1, 2))
            assert (abs(values.mean(axis=(1, 2)) - expected) < 4 * error).all(), (values.mean(axis=(1, 2)), expected)

    return check
