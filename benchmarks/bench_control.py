"""Optimal control: MERGE against the same transcription in CasADi's Opti, and closed loops."""

from functools import partial

from timing import best_times, duration, one_core, report

one_core()

import casadi as ca
import numpy as np

import ssm
from ssm.adapters.casadi.solvers import IPOPT

START = np.array([0.306, 0.857, 0.2, 5.258])
LOWER, UPPER = np.array([0.005, 0.005, 0.01]), np.array([0.03, 0.012, 0.15])


def merge_step(dt):
    """One RK4 step of the states and of the objective's integral."""
    x, c, t = ca.SX.sym("x", 4), ca.SX.sym("c", 3), ca.SX.sym("t")
    u, v, w = ca.vertsplit(c)

    def rates(x, t):
        output = (5.44 * u**-0.45 + 0.64 * v**-0.675 * w**-0.825) ** (-1 / 1.5)
        consumption = x[0] - u - 0.027 - 0.0563 * x[2] - 0.0025 * x[3]
        return ca.vertcat(ca.vertcat(output, c) - 0.05 * x, (1 - 0.01 * t) * ca.log(consumption))

    k1 = rates(x, t)
    k2 = rates(x + dt / 2 * k1[:4], t + dt / 2)
    k3 = rates(x + dt / 2 * k2[:4], t + dt / 2)
    change = dt / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + dt * k3[:4], t + dt))
    return ca.Function("step", [x, c, t], [x + change[:4], change[4]], {"cse": True})


def opti_merge(intervals):
    """Multiple shooting, with ssm's first guess and tolerances. Returns a function that solves it."""
    opti, step, t = ca.Opti(), merge_step(10 / intervals), ca.DM(np.arange(intervals) * 10 / intervals).T
    states, controls = opti.variable(4, intervals), opti.variable(3, intervals)
    reached, gains = step.map(intervals)(ca.horzcat(START, states[:, :-1]), controls, t)
    opti.minimize(-ca.sum2(gains))
    opti.subject_to(ca.vec(reached - states) == 0)
    opti.subject_to(opti.bounded(np.tile(LOWER, intervals), ca.vec(controls), np.tile(UPPER, intervals)))
    guess = ca.repmat((LOWER + UPPER) / 2, 1, intervals)
    opti.set_initial(controls, guess)
    opti.set_initial(states, step.mapaccum(intervals)(START, guess, t)[0])
    opti.solver("ipopt", {"print_time": False, "detect_simple_bounds": True, "expand": True}, IPOPT)
    return lambda: -opti.solve().value(opti.f)


def compare(work, ours, theirs, at_most=None):
    report(work, ours / theirs, at_most=at_most, detail=f"{duration(ours)} against {duration(theirs)}")


def main():
    merge = ssm.load("merge")
    direct, built = partial(ssm.control, merge, intervals=200), opti_merge(200)
    assert abs(direct()["objective"] - built()) < 1e-8
    ours, whole, again, finer = best_times(
        direct, lambda: opti_merge(200)(), built, partial(ssm.control, merge, intervals=2000)
    )
    compare("MERGE, 200 intervals: time over Opti's, written and solved", ours, whole, 1.2)
    compare("MERGE, 200 intervals: time over Opti's, only solved again", ours, again)
    compare("MERGE: time at 2,000 intervals over that at 200", finer, ours, 13)
    for name in ("ekf", "ukf"):
        (seconds,) = best_times(partial(ssm.control, f"rd-growth-{name}", runs=1000, seed=1, backend="numba"))
        report(f"1,000 closed loops of LQR on the compiled {name.upper()}", seconds, at_most=2, unit="s")
    others = {
        "MERGE by pontryagin": partial(ssm.control, merge, method="pontryagin"),
        "MERGE's yearly scheme by bang-bang": partial(ssm.control, "merge-discrete"),
        "50 steps of MPC on the EKF, looking 10 ahead": partial(
            ssm.control, "rd-growth-nonnegative", method="mpc", lookahead=10, filter="ekf", seed=1
        ),
    }
    for work, seconds in zip(others, best_times(*others.values(), repeats=3), strict=True):
        report(work, seconds, unit="s")


if __name__ == "__main__":
    main()
