import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssm

MODEL = {
    "format": 1,
    "inputs": ["u"],
    "states": {"a": {"initial": 0.5, "variance": 0.2}, "b": {"initial": -0.3, "variance": 0.1}},
    "dynamics": {"a": "a + 0.3 * b", "b": "0.9 * b - 0.4 * sin(a) + 0.1 * u * cos(t)"},
    "observations": {"y": "sin(a) + 0.2 * b^2", "z": "exp(b / 2) + u"},
    "process_variance": {"a": "0.01 * (1 + b^2)", "b": 0.02, "a, b": 0.005},
    "observation_variance": {"y": "0.05 * (1 + a^2)", "z": 0.04, "y, z": -0.01},
}


def f(x, u, t):
    return np.array([x[0] + 0.3 * x[1], 0.9 * x[1] - 0.4 * np.sin(x[0]) + 0.1 * u * np.cos(t)])


def h(x, u):
    return np.array([np.sin(x[0]) + 0.2 * x[1] ** 2, np.exp(x[1] / 2) + u])


def tangent(g, x, P):
    J = np.column_stack([g(x + 1e-30j * e).imag / 1e-30 for e in np.eye(2)])
    return g(x), J @ P @ J.T, P @ J.T


def unscented(alpha, beta, kappa):
    def moments(g, x, P):
        spread = alpha**2 * (2 + kappa)
        L = np.linalg.cholesky(spread * P)
        points = np.array([x, *(x + L.T), *(x - L.T)])
        weights = np.array([1 - 2 / spread, *[0.5 / spread] * 4])
        images = np.array([g(point) for point in points])
        mean = weights @ images
        weights[0] += 1 - alpha**2 + beta
        return mean, (images - mean).T * weights @ (images - mean), (points - x).T * weights @ (images - mean)

    return moments


def textbook(moments, data):
    """A Gaussian filter and its Rauch-Tung-Striebel smoother."""
    x, P, loglik, filtered, predictions = np.array([0.5, -0.3]), np.diag([0.2, 0.1]), 0, [], []
    for t, (u, *y) in enumerate(data[["u", "y", "z"]].to_numpy()):
        seen = ~np.isnan(y)
        expected, S, C = moments(lambda s, u=u, seen=seen: h(s, u)[seen], x, P)
        S = S + np.array([[0.05 * (1 + x[0] ** 2), -0.01], [-0.01, 0.04]])[seen][:, seen]
        v, K = np.array(y)[seen] - expected, C @ np.linalg.inv(S)
        loglik -= (np.linalg.slogdet(2 * np.pi * S)[1] + v @ np.linalg.solve(S, v)) / 2
        x, P = x + K @ v, P - K @ S @ K.T
        filtered.append((x, P))
        Q = np.array([[0.01 * (1 + x[1] ** 2), 0.005], [0.005, 0.02]])
        x, P, C = moments(lambda s, u=u, t=t: f(s, u, t), x, P)
        P = P + Q
        predictions.append((x, P, C))
    smoothed = [filtered[-1]]
    for (x, P), (ahead, spread, C) in zip(filtered[-2::-1], predictions[-2::-1], strict=True):
        G = C @ np.linalg.inv(spread)
        smoothed.insert(0, (x + G @ (smoothed[0][0] - ahead), P + G @ (smoothed[0][1] - spread) @ G.T))
    return loglik, filtered, smoothed


def sample(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"u": rng.normal(size=40)})
    observations = ssm.simulate(MODEL, data, seed=seed).observations.values
    data[["y", "z"]] = np.where(rng.random((40, 2)) < 0.2, np.nan, observations)
    return data


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("sigma", [None, (1, 2, 0), (1, 0, 0), (0.3, 2, 1)])
def test_agrees_with_a_textbook_filter(backend, sigma, seed):
    data = sample(seed)
    options = {"method": "ukf", **dict(zip(("alpha", "beta", "kappa"), sigma, strict=True))} if sigma else {}
    run = ssm.filter(MODEL, data, backend=backend, **options)
    loglik, filtered, smoothed = textbook(unscented(*sigma) if sigma else tangent, data)
    assert_allclose(run.loglik, loglik, rtol=1e-10)
    for stage, expected in (("filtered", filtered), ("smoothed", smoothed)):
        assert_allclose(run[f"{stage}_mean"], [x for x, _ in expected], atol=1e-10)
        assert_allclose(run[f"{stage}_cov"], [P for _, P in expected], atol=1e-10)


def test_solow_us(backend):
    run = ssm.filter("solow-us", backend=backend)
    assert run.loglik == pytest.approx(732.8433835, abs=5e-8)
    assert_allclose(run.filtered_mean.sel(time=2000, state=["k", "A"]), [2.1175293711, 1.7690698018], 0, 5e-11)
    assert run.filtered_mean.sel(time=2017, state="k") == pytest.approx(3.043735657, abs=5e-10)
    assert run.forecast_mse.sel(observation="k") == pytest.approx(0.04224468, abs=5e-9)
    assert run.drift_mse.sel(observation="k") == pytest.approx(0.02165911, abs=5e-9)


def test_solow_on_the_us_file(backend, shared):
    spec = {"extends": "solow", "data": {"columns": {"n": "n_diff"}}}
    run = ssm.filter(spec, shared / "data/us_solow_1950_2014.csv", until=2000, backend=backend)
    assert run.loglik == pytest.approx(501.5208110, abs=5e-8)
    assert_allclose(run.filtered_mean.sel(time=2000, state=["k", "A"]), [2.2836115075, 1.6359934863], 0, 5e-11)
    assert_allclose(run.smoothed_mean.sel(time=1975, state=["k", "A"]), [1.6880387762, 1.2743741255], 0, 5e-11)
    assert run.filtered_mean.sel(time=2014, state="k") == pytest.approx(3.090773602, abs=5e-10)
    assert run.forecast_mse.sel(observation="k") == pytest.approx(0.03209961, abs=5e-9)
    assert run.drift_mse.sel(observation="k") == pytest.approx(0.01380487, abs=5e-9)


def turn(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


@pytest.mark.parametrize("reading", ["heading", "atan2(sin(heading), cos(heading))"])
def test_an_angle_is_the_unwrapped_problem(gaussian, reading):
    spec = {
        "format": 1,
        "states": {"heading": {"initial": 3, "variance": 0.3}, "rate": {"initial": 0.5, "variance": 0.1}},
        "dynamics": {"heading": "heading + rate", "rate": "rate"},
        "observations": {"compass": "heading"},
        "process_variance": {"heading": 0.01, "rate": 0.001},
        "observation_variance": {"compass": 0.05},
    }
    compass = 3 + 0.5 * np.arange(40) + 0.2 * np.random.default_rng(0).normal(size=40)
    plain = gaussian(spec, pd.DataFrame({"compass": compass}), until=30)
    spec["states"]["heading"]["angle"] = True
    spec["observations"]["compass"] = {"equals": reading, "angle": True}
    run = gaussian(spec, pd.DataFrame({"compass": turn(compass)}), until=30)
    for name in ("loglik", "smoothed_cov", "innovation", "forecast_mse", "drift_mse"):
        assert_allclose(run[name], plain[name], atol=1e-9)
    assert_allclose(run.smoothed_mean[:, 0], turn(plain.smoothed_mean[:, 0]), atol=1e-9)
    assert_allclose(run.predicted_observation, turn(plain.predicted_observation), atol=1e-9)


STOCK = {
    "format": 1,
    "states": {"stock": {"initial": 0.5, "variance": 1, "min": 0.01, "max": 2}},
    "dynamics": {"stock": "0.9 * stock + 0.1 * sqrt(stock)"},
    "observations": {"y": "stock + 0.1 * log(stock)"},
    "process_variance": {"stock": 0.2},
    "observation_variance": {"y": 0.1},
}
STOCK_DATA = pd.DataFrame({"y": [0.5, -2, -3, -1, 0.2, 4, 5, 1, 0.8, 1.1]})


def test_an_infinite_slope_along_a_known_state_is_harmless(gaussian):
    spec = {"format": 1, "states": {"k": 0}, "dynamics": {"k": "1 + sqrt(k)"}, "process_variance": {"k": 1e-4}}
    spec |= {"observations": {"y": "sqrt(k)"}, "observation_variance": {"y": 1}}
    run = gaussian(spec, pd.DataFrame({"y": [0.1, 1]}))
    assert_allclose(run.predicted_sd, [[0], [0.01]])


def unbounded(**changes):
    return {**STOCK, "states": {"stock": {"initial": 0.5, "variance": 0.01}}, "observations": {"y": "stock"}, **changes}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (unbounded(), r"diverged at time 2: the state 'stock'.*`min` or `max`"),
        (unbounded(dynamics={"stock": "stock"}, observations={"y": "log(stock)"}), "time [12]: .*observation 'y'"),
        (unbounded(dynamics={"stock": "stock"}, process_variance={"stock": "stock"}), "time 2, the process variance"),
        (unbounded(dynamics={"stock": "stock"}, observation_variance={"y": "2.5 - t"}), "time 3, the variance of the"),
        (unbounded(dynamics={"stock": "stock^2 + 9"}, time={"kind": "continuous", "scheme": "implicit"}), "converged"),
    ],
)
def test_divergence_names_the_time_and_the_cause(gaussian, spec, message):
    with pytest.raises(ssm.SolverError, match=message):
        gaussian(spec, STOCK_DATA)


def simulated(spec, end):
    return ssm.simulate({"extends": spec, "time": {"end": end}}, seed=1)


CASES = {
    "solow-us": lambda: ("solow-us", None),
    "bounds": lambda: (STOCK, STOCK_DATA),
    "pendulum": lambda: ("pendulum", simulated("pendulum", 1)),
    "implicit": lambda: (
        {"extends": "pendulum", "time": {"scheme": "implicit", "step": 0.004}},
        simulated("pendulum", 0.5),
    ),
    "tracker": lambda: ("tracker", simulated("tracker", 40)),
}


@pytest.mark.parametrize("method", ["ekf", "ukf"])
@pytest.mark.parametrize("case", CASES)
def test_backends_agree(case, method):
    spec, data = CASES[case]()
    slow, fast = (ssm.filter(spec, data, method=method, backend=name, horizon=3) for name in ("filterpy", "numba"))
    assert list(slow.data_vars) == list(fast.data_vars)
    for name in slow.data_vars:
        assert_allclose(fast[name], slow[name], rtol=1e-8, atol=1e-8 * float(abs(slow[name]).max()), err_msg=name)
