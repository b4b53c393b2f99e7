"""Stationary and correlated starts, against closed forms, SciPy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.signal
import statsmodels.api as sm

import ssm
from ssm.backends import evaluate
from ssm.system.start.lyapunov import square_root, stationary_cov
from ssm.system.system import system_of

BACKENDS = ["filterpy", "numba"]
STATIONARY = {"variance": "stationary"}
ARMA = {
    "format": 1,
    "parameters": {
        name: {"value": value, "estimate": True}
        for name, value in {"c": 14.0, "phi1": 1.3, "phi2": -0.6, "theta": -0.1, "size": 250.0}.items()
    },
    "shocks": {"e": "size"},
    "states": {"x": STATIONARY, "x1": STATIONARY, "e1": STATIONARY},
    "dynamics": {"x": "c + phi1 * x + phi2 * x1 + e + theta * e1", "x1": "x", "e1": "e"},
    "observations": {"y": "x"},
}
SUNSPOTS = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"].to_numpy()


def table(**columns):
    return pd.DataFrame({"time": np.arange(len(next(iter(columns.values())))), **columns})


def start_of(spec, signals=()):
    model = ssm.load({"format": 1, **spec})
    system, known = system_of(model), (signals, model.values, (0.0, model.time.step))
    cov = evaluate(system.start_cov, np.empty(0), known)
    assert cov[-1] == 0
    return evaluate(system.start, np.empty(0), known)[: system.n], cov[:-1].reshape(system.n, system.n)


@pytest.mark.parametrize("method", ["ekf", "ukf"])
@pytest.mark.parametrize("backend", BACKENDS)
def test_arma_has_the_exact_likelihood(backend, method):
    exact = sm.tsa.SARIMAX(SUNSPOTS, order=(2, 0, 1), trend="c", tolerance=0).loglike([14, 1.3, -0.6, -0.1, 250])
    run = ssm.filter(ARMA, table(y=SUNSPOTS), backend=backend, method=method)
    assert float(run["loglik"]) == pytest.approx(exact, abs=1e-6)


def test_fit_reaches_the_exact_maximum():
    peer = sm.tsa.SARIMAX(SUNSPOTS, order=(2, 0, 1), trend="c").fit(disp=False)
    invertible = {"theta": {"value": 0, "estimate": True, "min": -1, "max": 1}}
    spec = {**ARMA, "parameters": ARMA["parameters"] | invertible}
    run = ssm.fit(spec, table(y=SUNSPOTS), parameters={"phi1": 0, "phi2": 0})
    assert float(run["loglik"]) >= peer.llf - 1e-6
    np.testing.assert_allclose(run["estimate"], peer.params, rtol=5e-3)


def test_fit_stays_stationary_on_explosive_data():
    y = 1.03 ** np.arange(60) + np.random.default_rng(0).normal(0, 0.05, 60)
    fixed = {"c": 0, "phi2": 0, "theta": 0}
    spec = {**ARMA, "parameters": {**ARMA["parameters"], **fixed}}
    run = ssm.fit(spec, table(y=y), parameters={"phi1": 0.5, "size": 1})
    assert 0.99 < float(run["estimate"].sel(parameter="phi1")) < 1


def test_fit_with_a_loading_on_a_diffuse_state_beside_a_stationary_one():
    spec = {
        "format": 1,
        "time": {"end": 199},
        "parameters": {"load": {"value": 2, "estimate": True}, "rho": {"value": 0.9, "estimate": True}},
        "states": {"level": {"initial": 0, "variance": "diffuse"}, "gap": STATIONARY},
        "dynamics": {"level": "level", "gap": "rho * gap"},
        "process_variance": {"level": 1, "gap": 0.1},
        "observations": {"y": "level", "z": "load * level + gap"},
    }
    run = ssm.fit(spec, ssm.simulate(spec, seed=1), parameters={"load": 1, "rho": 0.999})
    assert (abs(run["estimate"] - [2, 0.9]) < 3 * run["standard_error"]).all()


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("n", [1, 2, 7, 60])
def test_lyapunov_meets_scipy(n, continuous):
    A, B = np.random.default_rng(n).normal(size=(2, n, n))
    roots, Q = np.linalg.eigvals(A), B[:, :2] @ B[:, :2].T
    if continuous:
        both = np.array([A - (roots.real.max() + gap) * np.eye(n) for gap in (0.01, -0.01)])
        exact = scipy.linalg.solve_continuous_lyapunov(both[0], -Q)
    else:
        both = np.array([A * radius / np.abs(roots).max() for radius in (0.9999, 1)])
        exact = scipy.linalg.solve_discrete_lyapunov(both[0], Q)
    with np.errstate(all="ignore"):
        P = stationary_cov(both, np.array([Q, Q]), continuous=continuous)
        root = square_root(P)[0]
    np.testing.assert_allclose(P[0], exact, atol=1e-9 * exact.max())
    np.testing.assert_allclose(root @ root.T, exact, atol=1e-9 * exact.max())
    assert np.isnan(P[1]).all()


@pytest.mark.parametrize("roots", [[0.99] * 2, [0.999] * 2, [0.99] * 4, [0.95] * 5, [0.9] * 6, [1, 1], [1, 1, 1]])
def test_repeated_roots_keep_their_digits(roots):
    A, response = scipy.linalg.companion(np.poly(roots)), np.eye(1, 30_000)[0]
    for root in roots:
        response = scipy.signal.lfilter([1], [1, -root], response)
    with np.errstate(all="ignore"):
        P = stationary_cov(A[None], np.diag(np.eye(len(A))[0])[None], continuous=False)
    np.testing.assert_allclose(P[0].diagonal(), response @ response if roots[0] < 1 else np.nan, rtol=1e-6)


def test_an_oscillator_in_continuous_time():
    spec = {
        "time": {"kind": "continuous", "step": 0.1},
        "shocks": {"w": 3},
        "states": {"q": STATIONARY, "v": STATIONARY},
        "dynamics": {"q": "v", "v": "8 - 4 * q - 0.5 * v + w"},
    }
    mean, cov = start_of(spec)
    np.testing.assert_allclose(mean, [2, 0], atol=1e-14)
    np.testing.assert_allclose(cov, np.diag([3 / (2 * 0.5 * 4), 3 / (2 * 0.5)]), atol=1e-13)


@pytest.mark.parametrize(
    ("dynamics", "steady", "slope", "loading"),
    [
        ("0.9 * k + 20 * k^0.5 * exp(e)", 40_000, 0.95, 4000),
        ("0.9 * k + 0.002 * k^0.5 * exp(e)", 0.0004, 0.95, 0.00004),
        ("k * exp(0.6 * (1 - k / 5000) + e)", 5000, 0.4, 5000),
        ("k * exp(0.6 * (1 - k / 0.02) + e)", 0.02, 0.4, 0.02),
        ("0.5 * sin(k) + e", 0, 0.5, 1),
        ("exp(0.8 * log(k) + 1 + e)", np.exp(5), 0.8, np.exp(5)),
    ],
)
def test_a_nonlinear_model_is_linearised_at_its_stable_steady_state(dynamics, steady, slope, loading):
    mean, cov = start_of({"shocks": {"e": 0.01}, "states": {"k": STATIONARY}, "dynamics": {"k": dynamics}})
    np.testing.assert_allclose([mean[0], cov[0, 0]], [steady, 0.01 * loading**2 / (1 - slope**2)], rtol=1e-10)


def test_initial_sets_the_mean_and_chooses_among_steady_states():
    spec = {
        "time": {"kind": "continuous"},
        "states": {"x": {"initial": -2.5, **STATIONARY}},
        "dynamics": {"x": "-(x + 3) * x * (x - 1)"},
        "process_variance": {"x": 6},
    }
    np.testing.assert_allclose(np.append(*start_of(spec)), [-2.5, 6 / (2 * 12)])


def test_inputs_varying_parameters_and_other_blocks():
    spec = {
        "inputs": ["u"],
        "parameters": {"rho": {"value": 0.5, "varies": "walk", "variance": 0.1}},
        "shocks": {"e": 3, "f": {"variance": 1, "distribution": "student-t", "degrees_of_freedom": 4}},
        "states": {"a": STATIONARY, "level": {"initial": 7, "variance": 2}, "b": STATIONARY},
        "dynamics": {"a": "rho * a + u + e", "level": "level + a + e", "b": "0.6 * b + f"},
    }
    mean, cov = start_of(spec, [4.0])
    np.testing.assert_allclose(mean, [8, 7, 0, 0.5])
    np.testing.assert_allclose(cov, np.diag([4, 2, 2 / 0.64, 0.1]))


def test_a_periodic_field():
    spec = {
        "time": {"kind": "continuous", "step": 0.01},
        "space": {"x": {"from": 0, "to": 4, "nodes": 5}},
        "shocks": {"w": 2},
        "states": {"u": {**STATIONARY, "boundary": "periodic"}},
        "dynamics": {"u": "laplacian(u) - u + 3 + w"},
    }
    mean, cov = start_of(spec)
    ring = np.linalg.inv(scipy.linalg.circulant([3, -1, 0, -1]))
    np.testing.assert_allclose(mean, 3)
    np.testing.assert_allclose(cov, ring[np.ix_([0, 1, 2, 3, 0], [0, 1, 2, 3, 0])])


def test_draws_start_from_the_law():
    mean, cov = start_of(ARMA)
    spec = {**ARMA, "time": {"end": 2}, "observation_variance": {"y": 100}}
    drawn = ssm.simulate(spec, runs=4000, seed=1)["states"].isel(time=0).values
    np.testing.assert_allclose(drawn.mean(axis=0), mean, atol=2.5)
    np.testing.assert_allclose(np.cov(drawn.T), cov, atol=0.06 * cov.max())
    run = ssm.filter(spec, table(y=SUNSPOTS[:2]), method="pf", particles=20_000, seed=1)
    np.testing.assert_allclose(run["predicted_cov"][0], cov, atol=0.03 * cov.max())


@pytest.mark.parametrize("dynamics", ["0.9 * k + s * u", "0.9 * k + s * u * k^0.5"])
def test_invert_starts_at_each_trial_s_steady_state(dynamics):
    spec = {
        "format": 1,
        "inputs": ["u"],
        "parameters": {"s": {"value": 0.3, "estimate": True, "min": 0.1, "max": 1}},
        "states": {"k": STATIONARY},
        "dynamics": {"k": dynamics},
        "observations": {"y": "k"},
    }
    u = np.array([1.0, 2, 2, 2, 1, 1])
    y = ssm.simulate(spec, table(u=u), parameters={"s": 0.5}, noise=False)["observations"].values[:, 0]
    assert y[0] == pytest.approx(25 if "^" in dynamics else 5)
    assert ssm.invert(spec, table(u=u, y=y), seed=1)["estimate"].item() == pytest.approx(0.5, rel=1e-7)


@pytest.mark.parametrize("backend", BACKENDS)
def test_initial_covariance(backend):
    spec = {
        "format": 1,
        "states": {"a": {"initial": 0, "variance": 4}, "b": {"initial": 0, "variance": 1}},
        "initial_covariance": {"b, a": 1.5},
        "dynamics": {"a": "a", "b": "b"},
        "observations": {"y": "a"},
        "observation_variance": {"y": 1},
    }
    run = ssm.filter(spec, table(y=[5.0]), backend=backend)
    np.testing.assert_allclose(run["filtered_mean"][0], [4, 1.5])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("dynamics: {x: 1.02 * x + e, z: z}", "line 4: states.x.variance: 'x' is not stationary: .* modulus 1.02"),
        ("dynamics: {x: x + e, z: z}", "line 4: .* modulus 1, "),
        ("dynamics: {x: x + 1 + x^2 + e, z: z}", "line 4: .*no stable steady state"),
        ("dynamics: {x: 0.5 * x + z, z: z + e}", "line 4: .*depends on 'z', which is not"),
        ("dynamics: {x: e, z: z}\ninitial_covariance: {'x, z': 1}", "line 9: .*'x' starts stationary"),
    ],
)
def test_what_is_not_stationary_is_refused(tmp_path, change, words):
    path = tmp_path / "model.yaml"
    path.write_text(
        "format: 1\ntime: {end: 3}\nstates:\n  x: {variance: stationary}\n  z: {initial: 0, variance: 1}\n"
        f"shocks: {{e: 1}}\nobservations: {{y: x}}\n{change}\n"
    )
    for backend in BACKENDS:
        with pytest.raises(ssm.SpecError, match=words):
            ssm.filter(path, table(y=[1.0, 2]), backend=backend)
    with pytest.raises(ssm.SpecError, match=words):
        ssm.simulate(path)
