"""IPOPT and Bonmin, kept quiet, with their answers in the problem's own units."""

import functools
import threading
from typing import Any

import casadi as ca
import numpy as np

from ssm.arrays import Flags
from ssm.methods.control.nlp import NLP, Optimizer, Outcome, Verdict

from .assembly import Assembly
from .bonmin import search

IPOPT: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-10,
    # A control whose bound barely binds stays off it by the root of this.
    "compl_inf_tol": 1e-13,
    "mu_min": 1e-14,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_compl_inf_tol": 1e-7,
    "max_iter": 1000,
    "mu_strategy": "adaptive",
    "nlp_scaling_method": "none",
    # These only save time: a step is still refined if it is inexact, and MUMPS still gets more memory if it asks.
    "min_refinement_steps": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 50,
    "diverging_iterates_tol": 1e15,
    # A bound often marks where a root or a logarithm ends, so no iterate may pass it.
    "bound_relax_factor": 0,
    # IPOPT would otherwise take options from any ipopt.opt in the current folder.
    "option_file_name": "",
}
_WARM = {
    "warm_start_init_point": "yes",
    "max_iter": 200,
    **dict.fromkeys(("warm_start_bound_push", "warm_start_slack_bound_push", "warm_start_mult_bound_push"), 1e-6),
}
_STARTS: dict[str, dict[str, Any]] = {"cold": {}, "warm": _WARM, "close": {"bound_push": 1e-9, "bound_frac": 1e-9}}
_COMMON = {
    "print_time": False,
    "show_eval_warnings": False,
    "inputs_check": False,
    "error_on_fail": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
_VERDICTS: dict[str, Verdict] = {
    "Solve_Succeeded": "solved",
    "Solved_To_Acceptable_Level": "solved",
    "Infeasible_Problem_Detected": "infeasible",
    "Diverging_Iterates": "diverged",
    "Invalid_Number_Detected": "undefined",
    "SUCCESS": "solved",
    "INFEASIBLE": "infeasible",
    "CONTINUOUS_UNBOUNDED": "diverged",
}
_BAND = 1e-10
LOCK = threading.Lock()  # solvers are shared, and each keeps the status of its last call only


def ipopt(assembly: Assembly) -> Optimizer:
    return functools.partial(_local, assembly)


def _local(assembly: Assembly, problem: NLP, warm: Outcome | None = None) -> Outcome:
    kind, arguments = "cold" if warm is None else "warm", arguments_of(assembly, problem, warm)
    result, status, iterations = _call(assembly, kind, arguments)
    if status == "Invalid_Number_Detected" and not iterations:
        # IPOPT moves the first guess off its bounds, which can take it out of the equations' domain.
        result, status, _ = _call(assembly, kind := "close", arguments)
    if status == "Not_Enough_Degrees_Of_Freedom":
        # Equations that outnumber the unknowns may still agree. IPOPT takes them as narrow bands.
        arguments |= {"lbg": arguments["lbg"] - _BAND, "ubg": arguments["ubg"] + _BAND}
        result, status, _ = _call(assembly, kind, arguments)
    if status == "NonIpopt_Exception_Thrown":
        raise KeyboardInterrupt  # CasADi turns Ctrl-C into this status.
    return outcome_of(problem, result, "IPOPT", status)


def _call(assembly: Assembly, kind: str, arguments: dict[str, Any]) -> tuple[dict[str, Any], str, int]:
    with LOCK:
        if kind not in assembly.solvers:
            options = _COMMON | assembly.derivatives | {"ipopt": IPOPT | _STARTS[kind]}
            assembly.solvers[kind] = ca.nlpsol("ipopt", "ipopt", assembly.program, options)
        result, stats = assembly.solvers[kind](**arguments), assembly.solvers[kind].stats()
    return result, stats["return_status"], len(stats.get("iterations", {}).get("obj", ()))


def bonmin(assembly: Assembly, problem: NLP, whole: Flags, nodes: int, cutoff: float) -> Outcome:
    silent = dict.fromkeys(("print_level", "bb_log_level", "nlp_log_level", "nlp_log_at_root"), 0)
    options = {
        **silent,
        "sb": "yes",
        "algorithm": "B-BB",
        # This heuristic can abort the process on an assertion. So can some choices of `variable_selection`.
        "heuristic_dive_MIP_fractional": "no",
        # This one is not bounded by `node_limit`, and can run without end.
        "heuristic_feasibility_pump": "no",
        "number_strong_branch": 5,
        "node_limit": nodes,
        "cutoff": min(cutoff / problem.cost_scale, 1e100),
        "cutoff_decr": 1e-8,
        "allowable_gap": 1e-8,
        "nlp_failure_behavior": "fathom",
        "max_iter": 300,
        "bound_relax_factor": 1e-10,
    }
    settings = _COMMON | assembly.derivatives | {"bonmin": options, "discrete": whole[problem.free].tolist()}
    result, status = search(assembly.program, settings, arguments_of(assembly, problem))
    if result is None:
        nothing = np.zeros(len(problem.row_scale)), np.zeros(len(problem.values))
        return Outcome("unfinished", f"Bonmin: {status}", problem.values, *nothing)
    return outcome_of(problem, result, "Bonmin", status)


def arguments_of(assembly: Assembly, problem: NLP, warm: Outcome | None = None) -> dict[str, Any]:
    offset, scale = problem.offset[problem.free], problem.scale[problem.free]
    limits = {"x0": problem.values, "lbx": problem.lower, "ubx": problem.upper}
    arguments = {
        **{name: (values[problem.free] - offset) / scale for name, values in limits.items()},
        "p": assembly.parameters(problem),
        "lbg": problem.row_lower / problem.row_scale,
        "ubg": problem.row_upper / problem.row_scale,
    }
    if warm is not None:
        arguments["lam_g0"] = warm.multipliers * problem.row_scale / problem.cost_scale
        arguments["lam_x0"] = (warm.bound_multipliers * problem.scale)[problem.free] / problem.cost_scale
    return arguments


def outcome_of(problem: NLP, result: dict[str, Any], solver: str, status: str) -> Outcome:
    x, by_row, by_value = (np.asarray(result[name], dtype=float).ravel() for name in ("x", "lam_g", "lam_x"))
    free, values, bound_multipliers = problem.free, problem.values.copy(), np.zeros(len(problem.values))
    with np.errstate(all="ignore"):
        values[free] = np.clip(problem.offset[free] + problem.scale[free] * x, problem.lower[free], problem.upper[free])
        bound_multipliers[free] = by_value * problem.cost_scale / problem.scale[free]
        multipliers = by_row * problem.cost_scale / problem.row_scale
    words = f"{solver}: {status.replace('_', ' ').lower()}"
    return Outcome(_VERDICTS.get(status, "unfinished"), words, values, multipliers, bound_multipliers)
