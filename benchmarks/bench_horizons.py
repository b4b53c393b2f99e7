"""A step of MPC and a step of MHE, beside do-mpc with its default solver on the same discretised problems."""

import time
import warnings

from timing import one_core, report_speedup

one_core()

import casadi as ca
import numpy as np

import ssm

with warnings.catch_warnings(action="ignore"):  # about its optional parts
    import do_mpc

STEP, LOOKAHEAD, LIMIT, PRICE, WINDOW, ROWS = 0.025, 20, 350.5, 100, 10, 200
TANK = {
    "format": 1,
    "time": {"kind": "continuous", "step": STEP},
    "states": {"Ca": {"initial": 0.877, "variance": 1e-4}, "T": {"initial": 324.5, "variance": 1}},
    "controls": {"Tc": {"min": 250, "max": 350}},
    "definitions": {"rate": "7.2e10 * exp(-8750 / T) * Ca"},
    "dynamics": {"Ca": "1 - Ca - rate", "T": "350 - T + 5e4 / 239 * rate + 5e4 / 23900 * (Tc - T)"},
    "observations": {"temp": "T"},
    "process_variance": {"Ca": 1e-4, "T": 0.5},
    "observation_variance": {"temp": 0.25},
    "objective": {"minimize": "100 * (Ca - 0.5)^2 + 0.1 * (T - 350)^2 + 0.001 * (Tc - 300)^2"},
}
BATCH = {
    "format": 1,
    "states": {"A": {"initial": 0.1, "variance": 36, "min": 0}, "B": {"initial": 4.5, "variance": 36, "min": 0}},
    "definitions": {"left": "A / (0.032 * A + 1)"},
    "dynamics": {"A": "left", "B": "B + (A - left) / 2"},
    "observations": {"P": "A + B"},
    "process_variance": {"A": 1e-6, "B": 1e-6},
    "observation_variance": {"P": 0.01},
}


def tank_step(x, u):
    """The next state and the step's cost, by RK4."""

    def rates(x):
        rate = 7.2e10 * ca.exp(-8750 / x[1]) * x[0]
        cost = 100 * (x[0] - 0.5) ** 2 + 0.1 * (x[1] - 350) ** 2 + 0.001 * (u - 300) ** 2
        return ca.vertcat(1 - x[0] - rate, 350 - x[1] + 5e4 / 239 * rate + 5e4 / 23900 * (u - x[1]), cost)

    k1 = rates(x)
    k2 = rates(x + STEP / 2 * k1[:2])
    k3 = rates(x + STEP / 2 * k2[:2])
    change = STEP / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + STEP * k3[:2]))
    return x + change[:2], change[2]


def their_mpc(soft):
    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", (2, 1)), model.set_variable("_u", "u")
    model.set_rhs("x", tank_step(x, u)[0])
    model.setup()
    reached, cost = tank_step(model.x["x"], model.u["u"])
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=LOOKAHEAD, t_step=STEP, store_lagr_multiplier=False, store_solver_stats=[])
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=cost, mterm=ca.DM(0))
    mpc.set_rterm(u=0)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = 250, 350
    if soft:
        mpc.set_nl_cons("limit", reached[1], ub=LIMIT, soft_constraint=True, penalty_term_cons=PRICE * STEP)
    mpc.setup()
    mpc.x0, mpc.u0 = np.array([0.877, 324.5]), np.array([300.0])
    mpc.set_initial_guess()
    return mpc


def their_mhe():
    model = do_mpc.model.Model("discrete")
    a, b = model.set_variable("_x", "A"), model.set_variable("_x", "B")
    model.set_rhs("A", a / (0.032 * a + 1), process_noise=True)
    model.set_rhs("B", b + (a - a / (0.032 * a + 1)) / 2, process_noise=True)
    model.set_meas("P", a + b)
    model.setup()
    mhe = do_mpc.estimator.MHE(model)
    mhe.set_param(n_horizon=WINDOW, t_step=1, meas_from_data=True, store_lagr_multiplier=False, store_solver_stats=[])
    mhe.settings.supress_ipopt_output()
    mhe.set_default_objective(P_x=np.eye(2) / 36, P_v=np.eye(1) / 0.01, P_w=np.eye(2) / 1e-6)
    mhe.bounds["lower", "_x", "A"] = mhe.bounds["lower", "_x", "B"] = 0
    mhe.setup()
    mhe.x0 = np.array([0.1, 4.5])
    mhe.set_initial_guess()
    return mhe


def timed(function, *arguments, **options):
    began = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - began, result


def mpc_steps(soft):
    """Both steer from the same estimates of a noisy tank, from start-up to its unstable steady state."""
    objective = TANK["objective"] | ({"soft": {f"T <= {LIMIT}": PRICE}} if soft else {})
    live, theirs = ssm.online(TANK | {"objective": objective}, backend="filterpy"), their_mpc(soft)
    x, random, times = np.array([0.877, 324.5]), np.random.default_rng(0), []
    for _ in range(ROWS):
        live.step({"temp": x[1] + random.normal(0, 0.5)})
        (ours, u), (peer, v) = timed(live.control, lookahead=LOOKAHEAD), timed(theirs.make_step, live.mean)
        assert abs(u["Tc"] - v.item()) < 0.02, (u, v)
        x = tank_step(x, u["Tc"])[0].full().ravel() + random.normal(0, np.sqrt(STEP * np.array([1e-4, 0.5])))
        times.append((ours, peer))
    return np.mean(times[1:], axis=0)


def mhe_steps():
    """do-mpc's arrival cost has a fixed weight, and it gives no covariance or likelihood."""
    live, theirs, times = ssm.online(BATCH, method="mhe", window=WINDOW), their_mhe(), []
    for row, error in enumerate(np.random.default_rng(0).normal(0, 0.1, ROWS)):
        y = np.array([2.5 + 1.5 / (1 + 0.096 * row) + error])
        times.append((timed(live.step, y)[0], timed(theirs.make_step, y)[0]))
    assert abs(live.mean[0] - 3 / (1 + 0.096 * row)) < 0.01
    return np.mean(times[1:], axis=0)


def main():
    warnings.simplefilter("ignore", ssm.RunWarning)
    report_speedup("A step of MPC: speed over do-mpc's", *mpc_steps(soft=False), at_least=1)
    report_speedup("The same, with a soft limit that binds", *mpc_steps(soft=True), at_least=1)
    report_speedup("A step of MHE: speed over do-mpc's", *mhe_steps(), at_least=1)


if __name__ == "__main__":
    main()
