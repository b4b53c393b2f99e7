"""Where each control meets or leaves a bound."""

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.methods.control.problem import Grid, Problem
from ssm.system.evaluation import evaluate

# An interior-point solver stays off a barely binding bound by about the root of its last barrier parameter.
NEAR = 1e-5


def regimes(bounds: tuple[Floats, Floats], controls: Floats, tolerance: Floats | float) -> Integers:
    """-1 on the lower bound, 1 on the upper and 0 between."""
    low, high = controls <= bounds[0] + tolerance, controls >= bounds[1] - tolerance
    return np.where(low, -1, np.where(high, 1, 0))


def path_switches(problem: Problem, grid: Grid, states: Floats, controls: Floats, scale: Floats) -> list[list[float]]:
    """The switch times of a path by row. A control only nears a bound at which H is infinitely steep, as log's is."""
    lower, upper = problem.bounds_on(grid)
    regime, n = regimes((lower, upper), controls, NEAR * scale), problem.programs.n
    snapped = np.where(regime < 0, lower, np.where(regime > 0, upper, controls))
    known = problem.known(grid.inputs[:-1], snapped, grid.t[:-1])
    slopes = evaluate(problem.programs.canonical, states[:-1].T, known, np.ones_like(states[:-1].T))[2 + 2 * n :].T
    return switch_times(problem, grid, np.where(np.isinf(slopes), np.nan, controls), scale)


def switch_times(problem: Problem, grid: Grid, controls: Floats, scale: Floats) -> list[list[float]]:
    """The first time of each new regime, for controls that hold between rows."""
    t, found = grid.t, []
    for j, regime in enumerate(regimes(problem.bounds_on(grid), controls, NEAR * scale).T):
        times = {int(k): float(t[k]) for k in np.flatnonzero(np.diff(regime)) + 1}
        # A jump from bound to bound inside an interval shows as one value between them, which tells when it was.
        crossings = np.flatnonzero((regime[1:-1] == 0) & (regime[:-2] * regime[2:] == -1)) + 1
        for k in crossings.tolist() if problem.continuous else []:
            before, blend, after = controls[k - 1 : k + 2, j]
            times[k] = float(t[k] + (t[k + 1] - t[k]) * (blend - after) / (before - after))
            del times[k + 1]
        found.append(list(times.values()))
    return found
