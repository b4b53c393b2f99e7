"""A small panel whose series differ in span and gaps, two models of it, and a textbook filter for the linear one."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize

SPANS = {"chad": (1970, 2009), "fiji": (1975, 2004), "laos": (1962, 1999), "peru": (1980, 2012)}
NOISE, PRIOR = 0.25, 4.0

LINEAR = {
    "format": 1,
    "inputs": ["u"],
    "parameters": {
        "phi": {"value": 0.5, "estimate": True, "min": -2, "max": 2},
        "q": {"value": 0.5, "estimate": True, "min": 0.01, "max": 20},
    },
    "states": {"x": {"initial": 0, "variance": PRIOR}},
    "dynamics": {"x": "phi * x + u"},
    "observations": {"y": "x"},
    "process_variance": {"x": "q"},
    "observation_variance": {"y": NOISE},
}
CURVED = LINEAR | {
    "states": {"x": {"initial": 0, "variance": PRIOR}, "level": {"initial": 0, "variance": 1}},
    "dynamics": {"x": "phi * x + 0.3 * sin(x) + u", "level": "level"},
    "observations": {"y": "x", "z": "level + sqrt(100 + x)"},
    "process_variance": {"x": "q", "level": 0.01},
    "observation_variance": {"y": 2, "z": 1},
}


def as_panel(spec, **data):
    return spec | {"data": {"series": "country", **data}}


def table(seed=0, *, skipped=True):
    """In no order, with empty cells. An input cannot be empty, so a skipped year holds the last one."""
    rng, parts = np.random.default_rng(seed), []
    for country, (first, last) in SPANS.items():
        years = np.arange(first, last + 1)
        u, x = rng.normal(0.3, 0.5, len(years)), np.zeros(len(years))
        for t in range(1, len(years)):
            x[t] = 0.7 * x[t - 1] + u[t - 1] + rng.normal()
        y, z = x + rng.normal(0, 0.5, len(x)), np.sqrt(100 + x) + rng.normal(size=len(x))
        y[rng.random(len(x)) < 0.15], z[rng.random(len(x)) < 0.3] = np.nan, np.nan
        part = pd.DataFrame({"country": country, "year": years, "u": u, "y": y, "z": z})
        parts.append(part.drop(rng.choice(np.arange(1, len(x) - 1), 2 * skipped, replace=False)))
    return pd.concat(parts).sample(frac=1, random_state=seed).reset_index(drop=True)


def rows_of(data, country):
    return data[data["country"] == country].sort_values("year")


def textbook(rows, phi, q, until=np.inf):
    """The linear model's log-likelihood, and by year the data with its prediction and standard deviation."""
    rows = rows.set_index("year")[["u", "y"]].reindex(np.arange(rows["year"].min(), rows["year"].max() + 1))
    mean, variance, loglik, predictions = 0.0, PRIOR, 0.0, []
    for year, u, y in zip(rows.index, rows["u"].ffill(), rows["y"], strict=True):
        total = variance + NOISE
        predictions.append((y, mean, np.sqrt(total)))
        if year <= until and not np.isnan(y):
            loglik -= (np.log(2 * np.pi * total) + (y - mean) ** 2 / total) / 2
            mean, variance = mean + variance / total * (y - mean), variance * NOISE / total
        mean, variance = phi * mean + u, phi**2 * variance + q
    return loglik, pd.DataFrame(predictions, rows.index, ["y", "mean", "sd"])


def textbook_fit(series, until=np.inf):
    """The (phi, q) that these series share, their standard errors, and the log-likelihood there."""

    def cost(point):
        return -sum(textbook(rows, *point, until)[0] for rows in series)

    found = optimize.minimize(cost, [0.7, 1], method="L-BFGS-B", jac="3-point", bounds=[(0, 1), (0.05, 9)], tol=1e-13)
    steps = 1e-4 * np.eye(2)
    hessian = [
        [sum(i * j * cost(found.x + i * a + j * b) for i in (1, -1) for j in (1, -1)) / 4e-8 for a in steps]
        for b in steps
    ]
    return found.x, np.sqrt(np.diag(np.linalg.inv(hessian))), -found.fun


def assert_holds(part, single, rtol=0.0):
    """A selection from a larger run has all of a single run's results, and nothing at other times."""
    for name, expected in single.data_vars.items():
        if name.startswith("data_"):
            continue
        found = part[name].reset_coords(drop=True)
        for dim in {"time", "lead"} & {*found.dims}:
            assert found.drop_sel({dim: single[dim].values}).isnull().all(), name
            found = found.sel({dim: single[dim].values})
        expected = expected.reset_coords(drop=True)
        if expected.dtype.kind == "f":
            # Sums over time add in another order when other series lengthen the axis.
            xr.testing.assert_allclose(found, expected, rtol=rtol if "time" in found.dims else rtol + 1e-12, atol=rtol)
        else:
            xr.testing.assert_equal(found, expected)
