"""Profile intervals, against closed forms and brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import brentq, minimize_scalar

import ssm

DROP = stats.chi2.ppf(0.95, 1) / 2
pytestmark = pytest.mark.filterwarnings("error::ssm.RunWarning")


def limits(profile, estimate, low, high):
    """Where a profile has fallen by DROP, or infinity if it has not by `low` or `high`."""

    def excess(value):
        return profile(estimate) - profile(value) - DROP

    return [brentq(excess, estimate, far) if excess(far) > 0 else side * np.inf for side, far in ((-1, low), (1, high))]


def highest(f, low, high):
    """By a grid in logarithms, and then Brent's method."""
    grid = np.geomspace(low, high, 200)
    k = np.argmax([f(x) for x in grid])
    near = grid[max(k - 1, 0)], grid[min(k + 1, 199)]
    return -minimize_scalar(lambda x: -f(x), bounds=near, options={"xatol": 1e-10 * near[0]}).fun


SATURATION = {
    "format": 1,
    "parameters": {
        "top": {"value": 5, "estimate": True, "min": 0.1, "max": 1e5, "scale": "log"},
        "half": {"value": 5, "estimate": True, "min": 0.01, "max": 1e3, "scale": "log"},
    },
    "states": {"n": 0},
    "dynamics": {"n": "n + 1"},
    "observations": {"y": "top * n / (half + n)"},
    "invert": {"backend": "scipy", "seed": 0, "profile": True},
}
N = np.arange(9)
Y = np.array([0.1, 0.8, 2.1, 2.4, 3.9, 4.1, 5.3, 5.4, 6.6])


@pytest.mark.parametrize("misfit", [pytest.param("squares", marks=pytest.mark.long), "likelihood"])
def test_a_curve_that_barely_saturates_has_an_open_interval(misfit, tmp_path):
    def loglik(top, half):
        errors = Y - top * N / (half + N)
        return stats.norm.logpdf(errors, scale=0.5 if misfit == "likelihood" else np.mean(errors**2) ** 0.5).sum()

    def of_half(half):
        return loglik(np.linalg.lstsq((N / (half + N))[:, None], Y)[0][0], half)

    run = ssm.invert(SATURATION | {"observation_variance": {"y": 0.25}}, pd.DataFrame({"y": Y}), misfit=misfit)
    half = run.sel(parameter="half").dropna("point")
    assert_allclose(half["interval"], limits(of_half, float(half["estimate"]), 0.01, 1e3), rtol=1e-5)
    assert_allclose(half["profile_loglik"], [*map(of_half, half["profile_value"].values)], atol=1e-7)
    if misfit == "likelihood":
        assert half["interval"].sel(side="upper") == np.inf
        assert "At the upper limit of top, another parameter" in ssm.summary(run)
        assert "none up to 1,000" in ssm.summary(run)
        assert "profile of half, open above" in [
            each.get_title("left") for each in ssm.plot(run, tmp_path / "a.png").axes
        ]
    else:
        brute = limits(lambda top: highest(lambda h: loglik(top, h), 0.01, 1e3), float(run["estimate"][0]), 1, 1e5)
        assert_allclose(run["interval"][0], brute, rtol=1e-5)


@pytest.mark.long
def test_fit_follows_a_side_without_a_bound():
    parameters = {name: {"value": 5, "estimate": True, "min": 0} for name in ("top", "half")}
    spec = SATURATION | {"parameters": parameters, "observation_variance": {"y": 0.25}}
    run = ssm.fit(spec, pd.DataFrame({"y": Y}), profile=True)

    def of_top(top):
        return highest(lambda half: -2 * np.sum((Y - top * N / (half + N)) ** 2), 0.01, 1e9)

    assert_allclose(run["interval"][0], limits(of_top, float(run["estimate"][0]), 1, 1e7), rtol=1e-5)
    assert np.isinf(run["interval"].sel(side="upper")).all()


@pytest.mark.parametrize("level", [0.0, 0.5])
def test_the_variances_of_a_local_level(level):
    """One estimate lies on its bound if the level is constant."""
    random, steps = np.random.default_rng(1), np.arange(30)
    y = level * random.normal(size=30).cumsum() + random.normal(size=30)
    spec = {
        "format": 1,
        "parameters": {"q": {"estimate": True}, "r": {"estimate": True}},
        "states": {"x": 0},
        "dynamics": {"x": "x"},
        "process_variance": {"x": "q"},
        "observations": {"y": "x"},
        "observation_variance": {"y": "r"},
    }
    sizes, axes = np.linalg.eigh(np.minimum.outer(steps, steps))

    def loglik(q, r):
        return -np.sum(np.log(q * sizes + r) + (y @ axes) ** 2 / (q * sizes + r)) / 2

    with pytest.warns(ssm.RunWarning, match="On a bound") if not level else np.errstate():
        run = ssm.fit(spec, pd.DataFrame({"y": y}), profile=True)
    q, r = run["estimate"].values
    assert_allclose(run["interval"][0], limits(lambda q: highest(lambda r: loglik(q, r), 1e-3, 9), q, 0, 9), rtol=1e-4)
    assert_allclose(
        run["interval"][1], limits(lambda r: highest(lambda q: loglik(q, r), 1e-12, 9), r, 1e-3, 9), rtol=1e-4
    )


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"pooled": True, "per_series": ["mean"]}])
def test_the_means_of_a_panel_have_their_closed_form(options, tmp_path):
    y = np.random.default_rng(0).normal([[1], [3]], size=(2, 8))
    spec = {
        "format": 1,
        "parameters": {"mean": {"estimate": True}, "noise": {"estimate": True}},
        "states": {"x": "mean"},
        "dynamics": {"x": "x"},
        "observations": {"y": "x"},
        "observation_variance": {"y": "noise"},
        "data": {"series": "id"},
    }
    run = ssm.fit(spec, pd.DataFrame({"id": np.repeat(["a", "b"], 8), "y": y.ravel()}), profile=True, **options)
    squares, count = (16 * y.var(axis=1).mean(), 16) if options else (8 * y.var(axis=1), 8)
    half = np.sqrt(squares / 8 * np.expm1(2 * DROP / count))
    found = run["interval"][:2] if options else run["interval"].sel(parameter="mean")
    assert_allclose(found, np.transpose([y.mean(axis=1) - half, y.mean(axis=1) + half]), rtol=1e-5)
    assert "95% interval by profile" in ssm.summary(run)
    assert "profile of mean" in [each.get_title("left") for each in ssm.plot(run, tmp_path / "a.png").axes]


def test_a_limit_that_only_the_step_makes_is_pointed_out():
    """The data only show that the rise is over by the first row. RK4 fails at a rate of 5.6."""
    spec = SATURATION | {
        "time": {"kind": "continuous", "step": 0.5, "start": 0},
        "parameters": {"rate": {"estimate": True, "min": 0.1, "max": 100}},
        "dynamics": {"n": "rate * (1 - n)"},
        "observations": {"y": "n"},
    }
    with pytest.warns(ssm.RunWarning) as caught:
        ssm.invert(spec, pd.DataFrame({"time": [2, 3, 4, 5], "y": [0.97, 1.05, 0.95, 1.02]}))
    assert any("upper limit of rate moves with half" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("verb", "changes", "options", "cause"),
    [
        (ssm.invert, {}, {"tikhonov": 1}, "leave out `tikhonov`"),
        (ssm.invert, {"observations": {"y": "top * (t > half)"}}, {}, "step function of 'half'"),
        (ssm.fit, {}, {"map": True}, "leave out `map`"),
        (ssm.fit, {}, {"method": "pf"}, "too rough"),
    ],
)
def test_refusals(verb, changes, options, cause):
    with pytest.raises(ssm.SpecError, match=cause):
        verb(SATURATION | changes, pd.DataFrame({"y": Y}), profile=True, **options)
