"""The spatial Solow inversion, against NumPy solvers of the same scheme under SciPy's differential evolution."""

from timing import best_times, duration, one_core, report, report_speedup

one_core()

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import solve_banded
from scipy.optimize import differential_evolution

import ssm
from ssm.methods.inversion.problem import Objective
from ssm.verbs.invert.setup import set_up
from ssm.verbs.job import Job

POPULATION, GENERATIONS = 100, 100
STEPS, NODES = 125 + 21 * np.arange(6), 5 * np.arange(5)
BOUNDS = np.array([np.log([1e-5, 1e-2]), np.log([1e-5, 1e-2]), [1, 8]])
START = np.clip(25 * (np.linspace(0, 1, 26) - 0.3), 0, 10)
SECOND = np.eye(26, k=1) + np.eye(26, k=-1) - 2 * np.eye(26)
SECOND[0, 1] = SECOND[-1, -2] = 2
MATRIX = np.eye(26) - 0.03 * SECOND / (0.04**2 * 0.05 * 50**2)
BANDS = np.array([[0, *np.diag(MATRIX, 1)], np.diag(MATRIX), [*np.diag(MATRIX, -1), 0]])
INVERSE = np.linalg.inv(MATRIX)


def solver(step):
    """All members at once, as far as the last measurement. `step(*parameters)` makes the map from k to the next."""

    def solve(members):
        advance = step(np.exp(members[0]), np.exp(members[1]), members[2])
        k, fitted = np.repeat(START[:, None], members.shape[1], axis=1), []
        for steps in np.diff(STEPS, prepend=0):
            for _ in range(steps):
                k = advance(k)
            fitted.append(k[NODES])
        return np.concatenate(fitted)

    return solve


def banded_step(alpha1, alpha2, p):
    """The scheme as it is written, with LAPACK's tridiagonal solve."""

    def advance(k):
        power = k**p
        right = k + 0.03 * (alpha1 * power / (1 + alpha2 * power) / 0.05 - k)
        return solve_banded((1, 1), BANDS, right, overwrite_b=True, check_finite=False)

    return advance


def tuned_step(alpha1, alpha2, p):
    """Fitted to this model and grid: constants folded by hand, and a dense inverse, which is faster at 26 nodes."""
    gain = alpha1 * 0.03 / 0.05

    def advance(k):
        power = k**p
        return INVERSE @ (0.97 * k + gain * power / (1 + alpha2 * power))

    return advance


def objective(data, **changes):
    model = ssm.load({"format": 1, "extends": "spatial-solow", **changes})
    return Objective(set_up(Job("invert", model, data, None, None, {}))[1][0])


def main():
    warnings.simplefilter("ignore", ssm.RunWarning)
    solvers, random = [solver(banded_step), solver(tuned_step)], np.random.default_rng(0)
    exact = solvers[0](np.array([[np.log(5e-4)], [np.log(5e-4)], [4]]))[:, 0]
    observed = exact * (1 + 0.1 * random.standard_normal(30))
    data = pd.DataFrame({"time": np.repeat(0.03 * STEPS, 5), "x": np.tile(0.04 * NODES, 6), "k": observed})
    shares = random.uniform(size=(POPULATION, 3))
    members, ours = BOUNDS[:, 0] + shares * np.ptp(BOUNDS, axis=1), objective(data)
    model = ssm.load("spatial-solow")

    def misfits(solve, members):
        return ((solve(members) - observed[:, None]) ** 2).mean(axis=0)

    def by_hand(solve):
        settings = {"mutation": 0.7, "recombination": 0.9, "tol": 0, "updating": "deferred", "vectorized": True}
        cost = partial(misfits, solve)
        result = differential_evolution(
            cost, BOUNDS, strategy="rand1bin", maxiter=GENERATIONS, init=members, rng=0, polish=False, **settings
        )
        assert result.nit == GENERATIONS

    def by_ssm(backend):
        run = ssm.invert(model, data, backend=backend, generations=GENERATIONS, polish=False, seed=0)
        assert run.sizes["generation"] == GENERATIONS + 1

    for solve in solvers:
        np.testing.assert_allclose(ours.costs(shares), misfits(solve, members.T), rtol=1e-9)
    once = best_times(partial(ours.costs, shares), *(partial(misfits, each, members.T) for each in solvers), repeats=30)
    on_scipy, on_pymoo, *whole = best_times(
        partial(by_ssm, "scipy"), partial(by_ssm, "pymoo"), *(partial(by_hand, each) for each in solvers)
    )
    for peer, solve, inversion in zip(("banded NumPy", "hand-tuned NumPy"), once[1:], whole, strict=True):
        report_speedup(f"Population of {POPULATION} solved once, against {peer}", once[0], solve, at_least=4)
        report_speedup(f"{GENERATIONS} generations on scipy, against {peer}", on_scipy, inversion, at_least=4)
        report_speedup(f"{GENERATIONS} generations on pymoo, against {peer}", on_pymoo, inversion, at_least=1.5)

    larger = {"nodes": objective(data, space={"x": {"nodes": 251}}), "steps": objective(data, time={"step": 0.003})}
    # Ten solves of the paper's size last as long as one of these, so a busy spell hurts them alike.
    solves = [lambda: [ours.costs(shares) for _ in range(10)], *(partial(o.costs, shares) for o in larger.values())]
    ten, *longer = best_times(*solves, repeats=15)
    for name, seconds in zip(larger, longer, strict=True):
        detail = f"{duration(seconds)} against {duration(ten / 10)}"
        report(f"Cost of ten times the {name}", 10 * seconds / ten, at_most=13, detail=detail)


if __name__ == "__main__":
    main()
