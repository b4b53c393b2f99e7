"""`scheme: adaptive` beside SciPy's `solve_ivp` and CasADi's CVODES, each at its loosest tolerance that is accurate."""

import timing

timing.one_core()

import functools

import casadi as ca
import numpy as np
import pandas as pd
import sympy
from scipy.integrate import solve_ivp

import ssm
from ssm.methods.estimation.likelihood import likelihood_of
from ssm.system.evaluation import advance
from ssm.system.system import system_of
from ssm.verbs.filter.setup import set_up
from ssm.verbs.job import Job

ACCURACY = 1e-6  # of each state at the end, relative
TOLERANCES = 10.0 ** -np.arange(4, 13)
# The start, the rates, the end, and the size below which the peers need not resolve a state.
PROBLEMS = {
    "Lotka-Volterra": ({"a": 1, "b": 1}, ["1.5 * a - a * b", "a * b - 3 * b"], 100, 1e-2),
    "Robertson": (
        {"a": 1, "b": 0, "c": 0},
        ["-0.04 * a + 1e4 * b * c", "0.04 * a - 1e4 * b * c - 3e7 * b * b", "3e7 * b * b"],
        1e11,
        1e-10,
    ),
    "Van der Pol": ({"a": 2, "b": 0}, ["b", "1000 * (1 - a * a) * b - a"], 3000, 1e-3),
}


def accurate(solver_at, truth):
    """The solver at the loosest tolerance that meets the accuracy."""
    for tolerance in TOLERANCES:
        solve = solver_at(tolerance)
        if np.abs(solve() / truth - 1).max() <= ACCURACY:
            return solve
    return None


def solvers(name, start, rates, end, floor):
    names, x0, x = ", ".join(start), np.array([*start.values()], dtype=float), ca.SX.sym("x", len(start))
    plain = eval(f"lambda {names}: [{', '.join(rates)}]")
    ode = ca.vertcat(*plain(*ca.vertsplit(x)))
    symbols = sympy.symbols(list(start))
    jacobian = sympy.lambdify(symbols, sympy.Matrix(sympy.sympify(rates)).jacobian(symbols).tolist(), "math")

    def model(tolerance):
        time = {"kind": "continuous", "scheme": "adaptive", "tolerance": tolerance, "step": end, "end": end}
        return ssm.load({"format": 1, "time": time, "states": start, "dynamics": dict(zip(start, rates, strict=True))})

    def ours(tolerance):
        return functools.partial(advance, system_of(model(float(tolerance))), x0, ([], [], (0, end)))

    def verb(tolerance):
        loaded = model(float(tolerance))
        return lambda: ssm.simulate(loaded)["states"].values[-1]

    def scipy(method, tolerance):
        options = {"rtol": tolerance, "atol": tolerance * floor}
        options |= {} if method in ("RK45", "DOP853") else {"jac": lambda _, y: jacobian(*y.tolist())}
        return lambda: solve_ivp(lambda _, y: plain(*y.tolist()), (0, end), x0, method, **options).y[:, -1]

    def cvodes(method, tolerance):
        options = {"reltol": tolerance, "abstol": tolerance * floor, "max_num_steps": 10**6}
        solve = ca.integrator(
            "f", "cvodes", {"x": x, "ode": ode}, 0, end, options | {"linear_multistep_method": method}
        )
        return lambda: solve(x0=x0)["xf"].full().ravel()

    stiff, truth = name != "Lotka-Volterra", scipy("LSODA", 1e-13)()
    peers = {
        "solve_ivp": (scipy, ("LSODA", "Radau") if stiff else ("LSODA", "DOP853"), 10),
        "CVODES": (cvodes, ("bdf",) if stiff else ("bdf", "adams"), 1),
    }
    mine, whole = accurate(ours, truth), accurate(verb, truth)
    for peer, (solver, methods, target) in peers.items():
        found = {each: solve for each in methods if (solve := accurate(functools.partial(solver, each), truth))}
        own, with_labels, *times = timing.best_times(mine, whole, *found.values(), repeats=2)
        best = list(found)[np.argmin(times)]
        timing.report_speedup(f"{name}: against {peer} ({best})", own, min(times), at_least=target)
        timing.report_speedup("  the whole of ssm.simulate, with its Dataset", with_labels, min(times))


def irregular(name, states, continuous, discrete, rows=100_000):
    generator = np.random.default_rng(0)
    common = {
        "format": 1,
        "parameters": {"k": 0.7, "q": 2},
        "states": {each: {"initial": 0, "variance": 1} for each in states},
        "observations": {"y": states[0]},
        "process_variance": dict.fromkeys(states, "q"),
        "observation_variance": {"y": 1},
    }
    values, runs, likelihoods = generator.normal(size=rows), [], []
    for time, dynamics, times in (
        ({"kind": "continuous", "scheme": "adaptive"}, continuous, np.cumsum(generator.exponential(0.8, rows) + 1e-3)),
        ({"kind": "discrete"}, discrete, np.arange(rows)),
    ):
        model = ssm.load(common | {"time": time, "dynamics": dict(zip(states, dynamics, strict=True))})
        table = pd.DataFrame({"time": times, "y": values})
        problem = set_up(Job("filter", model, table, None, None, {"backend": "numba"})).problem
        runs.append(functools.partial(ssm.filter, model, table, backend="numba"))
        likelihoods.append(functools.partial(likelihood_of("numba", problem), problem.parameters, np.zeros(1, int)))
    for what, calls in (("ssm.filter", runs), ("the likelihood", likelihoods)):
        own, other = timing.best_times(*calls, repeats=3)
        detail = f"{timing.duration(own / rows)} a row against {timing.duration(other / rows)}"
        timing.report(f"{name} at irregular times: {what}, over discrete", own / other, at_most=5, detail=detail)


for each, problem in PROBLEMS.items():
    solvers(each, *problem)
irregular("1 state", "x", ["-k * x"], ["k * x"])
irregular("2 states", "xv", ["v", "-4 * x - k * v"], ["0.1 * x + 0.4 * v", "-k * x - 0.2 * v"])
irregular(
    "4 states",
    "abcd",
    ["b - k * a", "c - a - k * b", "d - b - k * c", "-c - k * d"],
    [" + ".join(f"{0.1 + 0.03 * ((i + j) % 4):.2f} * k * {x}" for j, x in enumerate("abcd")) for i in range(4)],
)
