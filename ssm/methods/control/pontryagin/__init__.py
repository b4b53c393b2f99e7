"""The method `pontryagin`: solve the equations of the maximum principle, starting from the direct solution."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.errors import SolverError, quote
from ssm.graph.numeric import Argument, numeric
from ssm.methods.control import arcs, constraints, direct
from ssm.methods.control.direct.transcription import Transcription
from ssm.methods.control.nlp import Outcome
from ssm.methods.control.pontryagin import refinement
from ssm.methods.control.pontryagin.collocation import Setting, solve_periods
from ssm.methods.control.pontryagin.hamiltonian import Hamiltonian
from ssm.methods.control.problem import Grid, Problem, Solution, padded
from ssm.system.stepping.discontinuities import cut_times, missed_switches

_BINDING = 1e-4  # a scaled multiplier
_SINGULAR_INTERVALS = 3
_ROUGH = 1e-5  # a change between the last two meshes that a run warns of


@dataclass
class _Start:
    """The direct solution, as the first guess of a boundary-value problem."""

    t: Floats
    points: Floats
    controls: Floats
    switch_times: list[list[float]]
    stretch: float
    multipliers: Floats
    setting: Setting

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        problem, grid, middles = self.setting.problem, self.setting.grid, (self.t[1:] + self.t[:-1]) / 2
        controls = np.column_stack([np.interp(t, middles, each) for each in self.controls.T])
        first = arcs.regimes(problem.bounds_on(grid), self.controls, arcs.NEAR * self.setting.control_scale)
        lower, upper = problem.bounds(t, grid.inputs_at(t))
        for j in np.flatnonzero(~self.setting.smooth & ~problem.programs.constant).tolist():
            high = (first[first[:, j] != 0, j][0] > 0) ^ (np.searchsorted(self.switch_times[j], t) % 2 == 1)
            controls[:, j] = np.where(high, upper[:, j], lower[:, j])
        return np.column_stack([np.interp(t, self.t, each) for each in self.points.T]), controls


def solve(problem: Problem, grid: Grid) -> Solution:
    plan, outcome = direct.optimum(problem, grid)
    _refuse_binding_constraints(plan, outcome)
    return refined(plan, plan.solution(outcome.multipliers, outcome.status), outcome.multipliers[plan.final_rows])


def refined(plan: Transcription, rough: Solution, multipliers: Floats) -> Solution:
    """From a plan that holds a direct solution and its scales. `multipliers` are those of the final constraints."""
    problem, grid, start = plan.problem, plan.nominal, _start(plan, rough, multipliers)
    solution = _continuous(plan, start) if problem.continuous else _discrete(plan, start)
    # The controls keep their bounds at each instant, which is more than an interval's bounds can check.
    rows = dataclasses.replace(solution.grid, steps=np.ones_like(grid.steps), bounds=(solution.controls[:-1],) * 2)
    excess = constraints.excesses(problem, rows, solution.states[None], solution.controls[None, :-1], soft=True)
    amount, phrase = constraints.worst(problem, rows, excess[0])
    if amount > 1e-8 * max(plan.nlp.row_scale.max(), plan.control_scale.max()):
        raise _refusal(f"cannot treat a state constraint, and without one its solution breaks {phrase}")
    solution.violation = max(solution.violation, amount)
    return solution


def _refusal(cause: str) -> SolverError:
    return SolverError(f"pontryagin {cause}. Use the method direct.")


def _refuse_binding_constraints(plan: Transcription, outcome: Outcome) -> None:
    """One that never binds changes nothing, and is checked on the solution."""
    problem, nlp, n = plan.problem, plan.nlp, plan.problem.programs.n
    by_row = np.abs(outcome.multipliers) * nlp.row_scale / nlp.cost_scale
    by_state = (outcome.bound_multipliers * nlp.scale / nlp.cost_scale)[plan.states_at[1:]]
    of_controls = np.zeros((len(by_state), 2 * problem.programs.m))
    pressure = np.hstack([-by_state, by_state, of_controls, by_row[plan.step_rows[:, n:]], by_row[plan.pure_rows]])
    if pressure.max() > _BINDING:
        step, index = np.unravel_index(pressure.argmax(), pressure.shape)
        when = plan.grid.when(plan.grid.node_times[step + 1])
        cause = f"cannot treat a state constraint, and {constraints.names(problem)[index]} binds near {when}"
        only_at_end = pressure[:-1].max(initial=0) <= _BINDING
        raise _refusal(cause + (" (at the end only, so it could go under `final`)" if only_at_end else ""))


def _start(plan: Transcription, rough: Solution, multipliers: Floats) -> _Start:
    problem, nlp, grid = plan.problem, plan.nlp, plan.nominal
    costates, state_scale = problem.programs.sign * rough.costates, nlp.scale[plan.states_at[0]]
    costates[0] = np.where(np.isfinite(costates[0]), costates[0], costates[1])
    points, excess_scale = np.hstack([rough.states, costates]), nlp.row_scale[plan.final_rows]
    whole_cost = nlp.cost_scale * len(plan.step_rows)
    costate_scale = np.maximum(np.abs(costates).max(axis=0), 1e-4 * whole_cost / state_scale)
    varying = ~problem.programs.constant
    smooth = varying & _smooth(plan, points) if problem.continuous else varying
    scales = np.append(state_scale, costate_scale), plan.control_scale, whole_cost / excess_scale, excess_scale
    setting, snapped = Setting(problem, grid, smooth, *scales, whole_cost, _fixed_breaks(plan)), plan.controls
    for j in np.flatnonzero(varying & ~smooth).tolist():
        snapped[:, j] = _on_bounds(plan, j)
    times = arcs.switch_times(problem, grid, snapped, plan.control_scale)
    return _Start(grid.t, points, snapped, times, plan.stretch, multipliers, setting)


def _steps(plan: Transcription) -> tuple[Floats, Argument, Floats, Floats]:
    """The direct solution's signals, parameters, t and dt."""
    signals, parameters, (t, dt) = plan.known(np.arange(len(plan.step_rows)))
    return np.reshape(signals, (-1, len(t))), parameters, t, dt


def _fixed_breaks(plan: Transcription) -> Floats:
    grid, problem = plan.nominal, plan.problem
    breaks = grid.changes()
    if problem.continuous and not problem.programs.objective.free_end:
        signals, parameters, begins, lengths = steps = _steps(plan)
        ends = numeric(problem.programs.bound_cuts).over(len(begins), (), signals, parameters, (begins, lengths))
        # A bound that jumps just at the end of a step cuts none.
        before, after = (
            np.hstack(problem.bounds(begins + side * lengths, grid.inputs_at(begins))) for side in (-1e-9, 1e-9)
        )
        jumps = begins[~np.isclose(before, after, rtol=1e-6, atol=1e-6 * np.tile(plan.control_scale, 2)).all(axis=1)]
        # A long path into a steady state moves fastest at its start, so cells there begin far shorter.
        graded = grid.t[0] + (grid.t[-1] - grid.t[0]) * 0.5 ** np.arange(4, 20 * (problem.horizon == "current"), 0.5)
        for t in (*graded, *cut_times(problem.system, *steps), *ends[ends != begins + lengths], *jumps):
            if np.abs(np.append(breaks, grid.t[[0, -1]]) - t).min() > 1e-9 * (grid.t[-1] - grid.t[0]):
                breaks = np.append(breaks, t)
    return breaks


def _switch_doubts(plan: Transcription) -> list[str]:
    """The mesh has a break at a switch only if its place is known beforehand."""
    problem, steps = plan.problem, _steps(plan)
    cuts = cut_times(problem.system, *steps)
    if problem.programs.may_jump or (problem.programs.objective.free_end and (cuts > steps[2][0]).any()):
        return [
            "A condition switches at a place on the mesh that the solution moves, and pontryagin does not allow for "
            "a jump there. Compare with the method direct."
        ]
    return missed_switches(problem.system, *steps)


def _smooth(plan: Transcription, points: Floats) -> Flags:
    """The controls in which H curves upwards. Where it does not, only a bound can minimise it."""
    grid, problem = plan.grid, plan.problem
    curvature = Hamiltonian(problem, grid.t[:-1], grid.inputs[:-1], points[:-1])(plan.controls)[2]
    return np.asarray((curvature.diagonal(axis1=1, axis2=2) > 0).any(axis=0) & (problem.lower < problem.upper))


def _on_bounds(plan: Transcription, j: int) -> Floats:
    """A jumping control with values between its bounds only where it crosses from one to the other."""
    problem, grid, values = plan.problem, plan.grid, plan.controls[:, j]
    regime = arcs.regimes(plan.bounds, plan.controls, 100 * arcs.NEAR * plan.control_scale)[:, j]
    lower, upper = (each[:, j] for each in plan.bounds)
    edges = np.flatnonzero(np.diff(np.concatenate([[0], regime == 0, [0]]))).reshape(-1, 2)
    for first, end in edges.tolist():
        if end - first >= min(_SINGULAR_INTERVALS, len(regime)) or np.isinf(problem.upper[j] - problem.lower[j]):
            raise _refusal(
                f"cannot treat a singular arc: H does not determine {quote(problem.model.control_names[j])} from "
                f"{grid.when(grid.t[first])} to {grid.when(grid.t[end])}, where it lies between its bounds"
            )
        if end - first > 1 or first == 0 or end == len(regime) or regime[first - 1] == regime[end]:
            regime[first:end] = np.where((2 * values > lower + upper)[first:end], 1, -1)
    return np.where(regime < 0, lower, np.where(regime > 0, upper, values))


def _multipliers(plan: Transcription, final: Floats) -> Floats:
    """Only a final constraint can bind."""
    objective, rows = plan.problem.programs.objective, len(plan.nominal.t)
    ends = np.vstack([np.full((rows - 1, len(objective.final)), np.nan), final[: len(objective.final)]])
    return np.hstack([np.zeros((rows, len(objective.constraints))), ends, np.zeros((rows, plan.problem.programs.n))])


def _unsolved() -> SolverError:
    return _refusal(
        "could not solve its boundary-value problem: Newton's method did not converge from the direct solution. "
        "More `intervals` may help, unless the problem has a singular arc or is not smooth"
    )


def _continuous(plan: Transcription, start: _Start) -> Solution:
    setting, problem, grid = start.setting, plan.problem, plan.nominal
    result = refinement.refine(setting, start, start.switch_times)
    if result is None or result.change > 1e-2:
        raise _unsolved()
    extremal, n, sign = result.extremal, problem.programs.n, problem.programs.sign
    # At a jump, a row shows the control that starts there; the last row, the one that ends there.
    nudge = 1e-10 * (grid.t[-1] - grid.t[0]) + 4 * np.spacing(np.abs(grid.t).max())
    side = np.append(np.full(grid.intervals, nudge), -nudge)
    beside = grid.t + side
    (near, controls), (_, further) = extremal.at(beside), extremal.at(beside + side)
    controls = np.clip(2 * controls - further, *extremal.hamiltonian(beside, near).bounds)
    hamiltonian, stretched = extremal.hamiltonian(beside, near), grid.stretched(extremal.stretch)
    rate = plan.nlp.cost_scale * len(plan.step_rows) / (stretched.t[-1] - stretched.t[0])
    shortfall = hamiltonian.shortfall(controls, setting.control_scale)
    if shortfall.max() > 1e-6 * rate:
        row, j = np.unravel_index(shortfall.argmax(), shortfall.shape)
        name, when = quote(problem.model.control_names[j]), grid.when(stretched.t[row])
        raise _refusal(f"found a path on which H is only locally best: another value of {name} beats it at {when}")
    points, cost = extremal.points(grid.t), extremal.nlp.evaluate()[0]
    times = [[grid.t[0] + extremal.stretch * (t - grid.t[0]) for t in each] for each in result.switch_times]
    reason = f"Newton converged on {len(extremal.nodes) - 1:,} cells, {result.change:.0e} from the mesh before"
    misses = extremal.nlp.blocks[0].results(extremal.nlp.values)[:, 1 + 6 * n : 1 + 7 * n]
    prices = sign * points[:, n:], sign * hamiltonian(controls)[1]
    solution = Solution(stretched, points[:, :n], controls, *prices, sign * cost, np.abs(misses).max(), reason, times)
    solution.doubts += _switch_doubts(plan)
    solution.multipliers = _multipliers(plan, extremal.multipliers)
    if result.change > _ROUGH:
        solution.doubts.append(f"The finest mesh still changed the path by {result.change:.1g} of its size.")
    return solution


def _discrete(plan: Transcription, start: _Start) -> Solution:
    problem, grid, n, sign = plan.problem, plan.nominal, plan.problem.programs.n, plan.problem.programs.sign
    solved = solve_periods(start.setting, start.points, start.controls, start.multipliers, plan.nlp.cost_scale)
    if solved is None:
        raise _unsolved()
    states, costates = solved.points[:, :n], solved.points[:, n:]
    controls = np.clip(solved.controls, *plan.bounds)
    gradient = Hamiltonian(problem, grid.t[:-1], grid.inputs[:-1], np.hstack([states[:-1], costates[1:]]))(controls)[1]
    plan.put(states, controls)
    return Solution(
        grid,
        states,
        padded(controls),
        sign * costates,
        padded(sign * gradient),
        sign * solved.nlp.evaluate()[0],
        float(plan.misses().max()),
        "Newton converged",
        arcs.path_switches(problem, grid, states, controls, 1e-5 * plan.control_scale),
        multipliers=_multipliers(plan, solved.multipliers),
    )
