"""Filters, estimates and plans under `scheme: adaptive`."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import least_squares, minimize
from scipy.stats import norm

import ssm
from ssm.methods.estimation.likelihood import gradient_of, likelihood_of
from ssm.system.evaluation import advance, evaluate
from ssm.system.system import system_of
from ssm.verbs.filter.setup import set_up
from ssm.verbs.job import Job

ADAPTIVE = {"format": 1, "time": {"kind": "continuous", "scheme": "adaptive"}}
OU = ADAPTIVE | {
    "parameters": {"k": {"value": 0.7, "estimate": True, "min": 0}, "q": {"value": 2, "estimate": True}},
    "states": {"x": {"initial": 0, "variance": 1.4}},
    "dynamics": {"x": "-k * x"},
    "observations": {"y": "x"},
    "process_variance": {"x": "q"},
}
PENDULUM = ADAPTIVE | {
    "parameters": {"g": 4, "q": 0.02, "T": 2.3},
    "states": {"x": {"initial": 1, "variance": 0.01}, "v": {"initial": 0, "variance": 0.01}},
    "dynamics": {"x": "v", "v": "-g * sin(x) - where(t < T, 0, 0.5) * v"},
    "observations": {"y": "x"},
    "process_variance": {"v": "q"},
    "observation_variance": {"y": 0.01},
}
SWINGS = pd.DataFrame({"time": [0, 0.4, 1.9, 2.0, 4.5, 5.2], "y": [1.1, 0.7, -0.9, -0.8, -0.4, -0.4]})


@pytest.fixture(scope="module")
def irregular():
    generator, x = np.random.default_rng(0), [0.0]
    gaps = generator.exponential(0.8, 399)
    for decay in np.exp(-0.7 * gaps):
        x.append(decay * x[-1] + np.sqrt(2 / 1.4 * (1 - decay**2)) * generator.standard_normal())
    return pd.DataFrame({"time": np.append(0, np.cumsum(gaps)), "y": x})


def closed_form(table, k, q):
    decay, y = np.exp(-k * np.diff(table["time"])), table["y"].to_numpy()
    later = norm.logpdf(y[1:], decay * y[:-1], np.sqrt(q / (2 * k) * (1 - decay**2)))
    return norm.logpdf(y[0], 0, np.sqrt(1.4)) + later.sum()


@pytest.mark.parametrize("backend", ["filterpy", "numba"])
@pytest.mark.parametrize("method", ["ekf", "ukf"])
def test_a_linear_likelihood_is_exact_at_any_gaps(irregular, backend, method):
    table = pd.concat([irregular[:60], pd.DataFrame({"time": [1e9], "y": [0.3]})])
    run = ssm.filter(OU, table, method=method, backend=backend)
    assert run["loglik"].item() == pytest.approx(closed_form(table, 0.7, 2), abs=1e-10)


def test_online_takes_each_gap_exactly(irregular):
    live = ssm.online(OU)
    for time, y in irregular[:20].to_numpy():
        live.step({"y": y}, time=time)
    assert live.loglik == pytest.approx(closed_form(irregular[:20], 0.7, 2), abs=1e-10)


def test_fit_finds_the_maximum_of_the_closed_form(irregular, case):
    best = minimize(lambda p: -closed_form(irregular, *p), [0.7, 2], method="Nelder-Mead", tol=1e-9)
    run = ssm.fit(OU, irregular)
    assert run["estimate"].values == pytest.approx(best.x, rel=1e-4)
    assert run["loglik"].item() == pytest.approx(-best.fun, abs=1e-8)
    model = yaml.safe_load(case("ou-step").read_text()) | ADAPTIVE
    run = ssm.fit(model, case("ou-step").with_suffix(".csv"))
    assert run["estimate"].sel(parameter="q").item() == pytest.approx(0.437, abs=5e-4)


def test_a_linear_step_matches_van_loans_exponential():
    A, S = np.array([[0, 1, 0], [-4, -0.3, 2], [0, 0, -1.5]]), np.diag([0, 0.1, 3])
    model = ADAPTIVE | {
        "states": {"a": 1, "b": 0, "c": 0},
        "dynamics": {"a": "b", "b": "-4 * a - 0.3 * b + 2 * c", "c": "-1.5 * c"},
        "process_variance": {"b": 0.1, "c": 3},
    }
    result = evaluate(system_of(ssm.load(model)).linearised_step, np.ones(3), ([], [], (0, 2.5)))
    block = expm(np.block([[-A, S], [0 * A, A.T]]) * 2.5)
    F = block[3:, 3:].T
    assert result[:-1] == pytest.approx(
        np.concatenate([F.sum(axis=1), F.ravel(), (F @ block[:3, 3:]).ravel()]), abs=1e-12
    )


@pytest.mark.parametrize("backend", ["filterpy", "numba"])
def test_the_ekf_is_the_textbooks_continuous_discrete_one(backend):
    def rates(t, z):
        damping, P = 0.5 * (t >= 2.3), z[2:].reshape(2, 2)
        J = np.array([[0, 1], [-4 * np.cos(z[0]), -damping]])
        return [z[1], -4 * np.sin(z[0]) - damping * z[1], *(J @ P + P @ J.T + np.diag([0, 0.02])).ravel()]

    x, P, before, loglik = np.array([1.0, 0]), 0.01 * np.eye(2), 0, 0
    for time, y in SWINGS.to_numpy():
        z = solve_ivp(rates, (before, time), [*x, *P.ravel()], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        x, P, before = z[:2], z[2:].reshape(2, 2), time
        loglik += norm.logpdf(y, x[0], np.sqrt(P[0, 0] + 0.01))
        gain = P[0] / (P[0, 0] + 0.01)
        x, P = x + gain * (y - x[0]), P - np.outer(gain, P[0])
    assert ssm.filter(PENDULUM, SWINGS, backend=backend)["loglik"].item() == pytest.approx(loglik, abs=1e-7)


@pytest.mark.parametrize("method", [pytest.param("enkf", marks=pytest.mark.long), "pf"])
def test_ensembles_agree_with_the_ukf(method):
    run = ssm.filter(PENDULUM, SWINGS, method=method, particles=3000, seed=1)
    assert run["loglik"].item() == pytest.approx(ssm.filter(PENDULUM, SWINGS, method="ukf")["loglik"].item(), abs=0.15)


CERTAIN = PENDULUM | {
    "states": {"x": "50 * q", "v": 0},
    "dynamics": {"x": "v", "v": "-g * sin(x) - where(t < T, 0, 0.5) * v + (x < 0)"},
    "process_variance": {},
}


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (PENDULUM, "ekf"),
        pytest.param(CERTAIN, "ekf", marks=pytest.mark.long),
        pytest.param(PENDULUM, "ukf", marks=pytest.mark.long),
    ],
)
def test_the_gradient_is_exact_even_in_the_time_of_a_switch(model, method):
    problem = set_up(Job("filter", model, SWINGS, None, None, {"method": method, "backend": "numba"})).problem
    point, moves = problem.parameters, np.diag(problem.parameters[0]) * 1e-4
    [slopes] = gradient_of("numba", problem, np.arange(3))(point, np.zeros(1, int))[1]
    up, down = (likelihood_of("numba", problem)(point + each, np.zeros(3, int)) for each in (moves, -moves))
    assert slopes == pytest.approx((up - down) / (2 * moves.diagonal()), rel=1e-4)


def test_slope_and_noise_pass_through_a_switch_on_the_state():
    """Falling at 1 and then at 3 stretches any spread threefold."""
    model = {"states": {"x": 1}, "dynamics": {"x": "where(x > 0, -1, -3)"}, "process_variance": {"x": 0.01}}
    result = evaluate(system_of(ssm.load(ADAPTIVE | model)).linearised_step, np.ones(1), ([], [], (0, 2)))
    assert result == pytest.approx([-3, 3, 0.01 * (9 + 1), 0], rel=1e-8)


def test_the_slope_is_right_where_the_state_rests():
    system = system_of(ssm.load(ADAPTIVE | {"states": {"x": 0}, "dynamics": {"x": "sin(x)"}}))
    assert advance(system, np.zeros(1), ([], [], (0, 20))) == 0
    assert evaluate(system.linearised_step, np.zeros(1), ([], [], (0, 20)))[1] == pytest.approx(np.exp(20), rel=1e-7)


@pytest.mark.long
def test_a_stiff_model_with_noise_has_its_exact_gradient():
    model = ADAPTIVE | {
        "parameters": {"k": 0.04, "m": 1e4},
        "states": {"a": 1, "b": 0, "c": 0},
        "dynamics": {"a": "-k * a + m * b * c", "b": "k * a - m * b * c - 3e7 * b^2", "c": "3e7 * b^2"},
        "observations": {"y": "a"},
        "process_variance": {"a": "1e-6 * a^2"},
        "observation_variance": {"y": 1e-4},
    }
    table = pd.DataFrame({"time": [0, 1, 1e2, 1e4, 1e6], "y": [1, 0.97, 0.6, 0.12, 0.003]})
    problem = set_up(Job("filter", model, table, None, None, {"backend": "numba"})).problem
    point, moves = problem.parameters, np.diag(problem.parameters[0]) * 1e-4
    [slopes] = gradient_of("numba", problem, np.arange(2))(point, np.zeros(1, int))[1]
    up, down = (likelihood_of("numba", problem)(point + each, np.zeros(2, int)) for each in (moves, -moves))
    assert slopes == pytest.approx((up - down) / (2 * moves.diagonal()), rel=1e-4)


def test_a_filter_says_where_its_mean_blew_up():
    with pytest.raises(ssm.SolverError, match=r"before time 2: .* past t = 1\.01\d*, where 'x' is"):
        ssm.filter(OU | {"dynamics": {"x": "x^2"}}, pd.DataFrame({"time": [0, 2], "y": [0.99, 1]}))
    live = ssm.online(OU | {"dynamics": {"x": "x^2"}})
    live.step({"y": 0.5}, time=0)
    with pytest.raises(ssm.SolverError, match=r"past t = 2, where 'x' is"):
        live.step({"y": 1}, time=3)


def test_invert_passes_over_candidates_that_blow_up():
    """Growth faster than 0.25 ends before the data do."""
    t = np.array([0.5, 1, 2, 3, 4])
    y = 1 / (1 / 1.02 - 0.2 * t) + np.array([0.01, -0.02, 0.015, -0.01, 0.02])
    ranges = {"r": {"min": 0.01, "max": 2}, "first": {"min": 0.5, "max": 2}}
    model = {
        "format": 1,
        "time": ADAPTIVE["time"] | {"start": 0},
        "parameters": {name: {"value": 1, "estimate": True, **each} for name, each in ranges.items()},
        "states": {"x": "first"},
        "dynamics": {"x": "r * x^2"},
        "observations": {"y": "x"},
    }
    run = ssm.invert(model, pd.DataFrame({"time": t, "y": y}), seed=1)
    best = least_squares(lambda p: 1 / (1 / p[1] - p[0] * t) - y, [0.2, 1], jac="cs", xtol=1e-14, ftol=1e-14)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)) * 2 * best.cost / 3)
    assert run["estimate"].values == pytest.approx(best.x, rel=1e-6)
    assert run["standard_error"].values == pytest.approx(errors, rel=1e-5)


@pytest.mark.long
def test_sample_checks_a_fixed_step_and_needs_none_when_adaptive(irregular):
    priors = {"parameters": {"k": 0.7, "q": {"value": 2, "prior": "uniform(0.1, 10)"}}}
    options = {"sampler": "metropolis", "draws": 1000, "chains": 2, "seed": 1}
    grid = np.linspace(1, 4, 300)
    weights = np.exp((logliks := np.array([closed_form(irregular, 0.7, q) for q in grid])) - logliks.max())
    run = ssm.sample(OU | priors, irregular, **options)
    assert run["posterior"].mean().item() == pytest.approx(weights @ grid / weights.sum(), abs=0.03)
    with pytest.warns(ssm.RunWarning, match="estimate of q is too low.*'scheme: adaptive'"):
        ssm.sample(OU | priors | {"time": {"kind": "continuous"}}, irregular, **options)


@pytest.mark.parametrize("method", ["direct", pytest.param("mpc", marks=pytest.mark.long)])
def test_control_refines_its_steps_until_the_plan_is_true(method):
    model = {
        "format": 1,
        "time": ADAPTIVE["time"] | {"end": 4},
        "states": {"x": 1, "v": 0},
        "controls": {"u": {"min": -1, "max": 1}},
        "dynamics": {"x": "v", "v": "-4 * sin(x) + u"},
        "objective": {"minimize": "x^2 + 0.1 * u^2"},
    }
    run, z = ssm.control(model, method=method), [1, 0, 0]

    def rates(t, z, u):
        return [z[1], -4 * np.sin(z[0]) + u, z[0] ** 2 + 0.1 * u**2]

    for u in run["controls"].values[:-1, 0]:
        z = solve_ivp(rates, (0, 1), z, "DOP853", args=(u,), rtol=1e-12, atol=1e-14).y[:, -1]
    assert [*run["states"].values[-1], run["objective"].item()] == pytest.approx(z, abs=1e-7)


def test_control_says_when_a_model_is_too_stiff_for_it():
    model = {
        "format": 1,
        "time": ADAPTIVE["time"] | {"end": 3},
        "states": {"x": 1, "v": 0},
        "controls": {"u": {}},
        "dynamics": {"x": "v", "v": "1e6 * (u - v)"},
        "objective": {"minimize": "x^2 + u^2"},
    }
    with pytest.raises(ssm.SolverError, match=r"rate 1e\+06.*'scheme: implicit'"):
        ssm.control(model)


@pytest.mark.long
def test_a_pooled_fit_of_oral_doses_meets_least_squares_on_the_closed_form():
    times, doses = np.array([0, 1, 3, 8, 12, 13.5, 20, 24, 30]), {0: 100, 12: 100, 24: 50}

    def levels(absorption, elimination, volume):
        since = np.maximum(times[:, None] - [*doses], 0)
        shares = absorption / (absorption - elimination) * (np.exp(-elimination * since) - np.exp(-absorption * since))
        return shares @ [*doses.values()] / volume

    noise = np.random.default_rng(0).normal(0, 0.05, (2, len(times)))
    seen = np.array([levels(1.2, 0.2, 30), levels(1.2, 0.2, 45)]) + noise
    rows = {"time": times, "dose": [doses.get(t) for t in times]}
    table = pd.concat(pd.DataFrame(rows | {"subject": name, "level": y}) for name, y in zip("ab", seen, strict=True))
    ranges = {"absorption": (0.6, 5), "elimination": (0.01, 0.5), "volume": (5, 100)}
    model = ADAPTIVE | {
        "parameters": {name: {"value": a, "estimate": True, "min": a, "max": b} for name, (a, b) in ranges.items()},
        "inputs": ["dose"],
        "states": {"gut": 0, "body": 0},
        "dynamics": {"gut": "-absorption * gut", "body": "absorption * gut - elimination * body"},
        "jumps": {"gut": "dose"},
        "observations": {"level": "body / volume"},
        "data": {"series": "subject"},
    }
    run = ssm.invert(model, table, pooled=True, per_series=["volume"], seed=1)
    best = least_squares(lambda p: ([levels(*p[:2], v) for v in p[2:]] - seen).ravel(), [1, 0.2, 30, 40], xtol=1e-14)
    assert run["estimate"].values == pytest.approx(best.x, rel=1e-5)
