"""Soft constraints, which may be broken at a price (Kerrigan and Maciejowski, 2000).

Each step pays price · max(g, 0), times its length in continuous time. A solver sees that as a slack s:

    minimise price · s  subject to  g <= s,  s >= 0

The penalty is exact: a constraint holds wherever its multiplier, were it hard, would be below its price.
"""

import numpy as np

from ssm.arrays import Floats
from ssm.methods.control import constraints
from ssm.methods.control.problem import Grid, Problem
from ssm.methods.control.programs import Programs
from ssm.system.evaluation import evaluate

_MET = 1e-8  # of a constraint's terms: a solver keeps it only to its tolerance


def breaches(problem: Problem, grid: Grid, states: Floats, controls: Floats) -> Floats:
    """By how much each is broken (paths, nodes, soft), for states (paths, nodes, n) and controls by interval."""
    programs, first = problem.programs, 2 * (problem.programs.n + problem.programs.m)
    return constraints.excesses(problem, grid, states, controls, soft=True)[..., first + programs.soft_places]


def slacks(problem: Problem, by_node: Floats) -> Floats:
    """The breaches by step: at its start if the constraint involves a control, and else at its end."""
    programs = problem.programs
    return np.where(programs.soft_places < len(programs.mixed), by_node[..., :-1, :], by_node[..., 1:, :])


def costs(problem: Problem, grid: Grid, by_node: Floats) -> Floats:
    """What the breaches cost (paths, soft)."""
    t = grid.node_times
    prices = problem.prices(t[:-1], grid.inputs[grid.node_rows[:-1]])
    lengths = np.diff(t)[:, None] if problem.continuous else 1
    return np.asarray((prices * lengths * slacks(problem, by_node)).sum(axis=-2))


def account(problem: Problem, grid: Grid, states: Floats, controls: Floats) -> dict[str, Floats]:
    """`soft_violation` (paths, rows, soft) and `soft_cost` (paths, soft), by constraint as it was written.

    A row has the worst breach in the interval that leaves it if a control is involved, and else in the one before.
    """
    programs, by_node = problem.programs, breaches(problem, grid, states, controls)
    known = problem.known(grid.inputs[0], controls[:, 0], grid.t[0])
    terms = np.nan_to_num(np.abs(evaluate(programs.soft_terms, states[:, 0].T, known)), posinf=0)
    floor = _MET * terms.reshape(2, len(programs.soft), -1).max(axis=0).T[:, None]
    by_node = np.where(by_node <= floor, 0, by_node)
    worst = np.maximum.reduceat(slacks(problem, by_node), grid.row_nodes[:-1], axis=1)
    leaving, arriving = np.hstack([worst, by_node[:, -1:]]), np.hstack([by_node[:, :1], worst])
    by_row = np.where(programs.soft_places < len(programs.mixed), leaving, arriving)
    texts = np.array([each.text for each in programs.soft])
    links = (texts[:, None] == np.array(labels(programs))).astype(float)
    return {"soft_violation": by_row @ links, "soft_cost": costs(problem, grid, by_node) @ links}


def labels(programs: Programs) -> list[str]:
    return list(dict.fromkeys(each.text for each in programs.soft))
