"""Control at scale: a global search against pymoo on NumPy, and a parameter study of DICE against CasADi by hand."""

import time
from functools import partial
from pathlib import Path

from timing import duration, one_core, report

one_core()

import casadi as ca
import numpy as np

import ssm
from ssm.adapters.casadi.solvers import IPOPT

CASES = Path(__file__).parents[1] / "tests" / "cases"


def cpu_time(function):
    began = time.process_time()
    result = function()
    return time.process_time() - began, result


def tank(controls):
    """The cost of one plan for Luus's tank, by the spec's 156 steps of RK4."""

    def rates(x, u):
        a, b, _ = x
        r = (b + 0.5) * np.exp(25 * a / (a + 2))
        return np.array([r - (2 + u) * (a + 0.25), 0.5 - b - r, a * a + b * b + 0.1 * u * u])

    x, dt = np.array([0.09, 0.09, 0.0]), 0.005
    for u in np.repeat(controls, 12):
        k1 = rates(x, u)
        k2 = rates(x + dt / 2 * k1, u)
        k3 = rates(x + dt / 2 * k2, u)
        x = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + dt * k3, u))
    return x[2]


def by_pymoo(seed):
    """One search with ssm's population and operators, where ssm runs three and polishes each."""
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.optimize import minimize
    from pymoo.problems.functional import FunctionalProblem
    from pymoo.termination.default import DefaultSingleObjectiveTermination

    algorithm = DE(39, variant="DE/rand/1/bin", F=0.5, CR=0.9, prob_mut=0.0)
    termination = DefaultSingleObjectiveTermination(0, ftol=1e-4, period=20)
    return minimize(FunctionalProblem(13, tank, xl=0.0, xu=5.0), algorithm, termination, seed=seed).F[0]


def dice_step(state, mu, s, t, a2):
    """A period's welfare, and the next state."""
    K, MAT, MU, ML, TATM, TOC, L, A, sigma = state
    gross, mixing = A * (L / 1000) ** 0.7 * K**0.3, 0.007 * 360 / 1720
    Y = gross * (1 - a2 * TATM**2 - 550 * 0.975**t * sigma / 2600 * mu**2.6)
    carbon = 0.88 * MAT + 0.196 * MU + (sigma * gross * (1 - mu) + 2.6 * 0.885**t) * 5 / 3.666
    forcing = 3.6813 * ca.log(carbon / 588) / np.log(2) + min(0.5 + 0.5 * (t + 1) / 17, 1)
    utility = ((1000 * (1 - s) * Y / L) ** -0.45 - 1) / -0.45 - 1
    return 5 * 0.0302455265681763 * L * utility / 1.015 ** (5 * t), [
        0.9**5 * K + 5 * s * Y,
        carbon,
        0.12 * MAT + 0.797 * MU + mixing * ML,
        (1 - mixing) * ML + 0.007 * MU,
        TATM + 0.1005 * (forcing - 3.6813 / 3.1 * TATM - 0.088 * (TATM - TOC)),
        TOC + 0.025 * (TATM - TOC),
        L * (11500 / L) ** 0.134,
        A / (1 - 0.076 * np.exp(-0.025 * t)),
        sigma * np.exp(-0.076 * 0.999 ** (5 * t)),
    ]


def dice_by_hand(lean):
    """One SX program, with the damage coefficient as its parameter. Returns a function that solves it.

    It is the spec's problem, unless `lean`: then the three exogenous states are numbers, and the constraints bounds.
    """
    n, t = 6 if lean else 9, np.arange(100)
    x, u, a2 = ca.SX.sym("x", n, 100), ca.SX.sym("u", 2, 100), ca.SX.sym("a2")
    now = guess = [223, 851, 460, 1740, 0.85, 0.0068, 7403, 5.115, 35.85 / (105.5 * 0.97)]
    welfare, reached, path = -10993.704, [], []
    for k in range(100):
        gain, following = dice_step(now, u[0, k], u[1, k], k, a2)
        guess = dice_step(guess, 0.605, 0.25, k, 0.00236)[1]
        welfare, now = welfare + gain, [*ca.vertsplit(x[:, k]), *following[n:]]
        reached, path = reached + following[:n], path + guess[:n]
    first, early = np.where(t == 0, 0.03, 2), np.where(t < 29, 1, 1.2)
    late, mu, s = np.where(t >= 90, 0.258278, 0), u[0, :].T, u[1, :].T
    limits = [] if lean else [mu - early, mu - first, late - s]
    floors = np.c_[np.full(100, 0.01), np.maximum(late * lean, 0.01)]
    ceilings = np.c_[np.minimum(first, early) if lean else np.full(100, 1.2), np.full(100, 0.9)]
    arguments = {
        "x0": np.r_[path, np.tile([0.605, 0.25], 100)],
        "lbx": np.r_[np.tile([1, 10, *[-np.inf] * (n - 2)], 100), floors.ravel()],
        "ubx": np.r_[np.tile([*[np.inf] * 4, 12, *[np.inf] * (n - 5)], 100), ceilings.ravel()],
        "lbg": np.r_[np.zeros(100 * n), np.full(100 * len(limits), -np.inf)],
        "ubg": 0,
    }
    program = {"x": ca.veccat(x, u), "p": a2, "f": -welfare, "g": ca.vertcat(ca.vertcat(*reached) - ca.vec(x), *limits)}
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": IPOPT["tol"]}}
    solver = ca.nlpsol("dice", "ipopt", program, options)
    return lambda value: -float(solver(p=value, **arguments)["f"])


def compare(work, ours, theirs, at_most):
    report(work, ours / theirs, at_most=at_most, detail=f"{duration(ours)} against {duration(theirs)} of CPU")


def main():
    dice, times = ssm.load(CASES / "dice.yaml"), []
    solvers = [
        lambda value: ssm.control(dice, parameters={"a2": value})["objective"].item(),
        *map(dice_by_hand, (False, True)),
    ]
    for value in np.linspace(0.002, 0.003, 12).tolist():
        seconds, welfares = zip(*(cpu_time(partial(each, value)) for each in solvers), strict=True)
        assert np.ptp(welfares) < 1e-3
        times.append(seconds)
    ours, same, lean = np.median(times[1:], axis=0)
    compare("DICE for a new parameter: time over CasADi's, by hand", ours, same, 1.5)
    compare("The same, over a script that simplifies the problem", ours, lean, None)
    luus = ssm.load(CASES / "luus-cstr.yaml")
    runs = [cpu_time(lambda seed=seed: ssm.control(luus, method="evolution", seed=seed)) for seed in range(20)]
    report(
        "Luus's tank: seeds of 20 that find the better optimum",
        sum(run["objective"] < 0.135581 for _, run in runs),
        at_least=19,
        unit="",
    )
    compare(
        "Luus's tank: time over pymoo's with NumPy dynamics",
        np.median([t for t, _ in runs]),
        cpu_time(lambda: by_pymoo(0))[0],
        0.1,
    )


if __name__ == "__main__":
    main()
