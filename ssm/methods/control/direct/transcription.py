"""Direct multiple shooting (Bock and Plitt, 1984): a control problem as a nonlinear program.

    minimise Σ c(x[k], u[k]) + φ(x[N])  subject to  F(x[k], u[k]) - x[k+1] = 0,  g(x[k], u[k]) <= 0

F and c are one step of the spec's scheme. The multipliers of the dynamics are the costates.
"""

import copy
import dataclasses

import numpy as np

from ssm.arrays import Flags, Floats, Integers
from ssm.methods.control import arcs, constraints, soft
from ssm.methods.control.nlp import NLP, Block, Optimizer, Outcome, side_by_side
from ssm.methods.control.problem import Grid, Problem, Solution, padded
from ssm.system.evaluation import Known, evaluate

SHORTEST_STRETCH = 1e-8
_SLACK = 1e-5  # of a constraint's scale


def timing_at(nlp: NLP, grid: Grid, knots: Integers, stretch: Integers, origin: Integers) -> Integers:
    """The positions of each node's timing, as a stage reads it."""
    interval = np.minimum(grid.node_rows, grid.intervals - 1)
    shares = np.column_stack([np.arange(len(interval)) - grid.row_nodes[interval], np.ones(len(interval))])
    return side_by_side(
        knots[interval[:, None] + [0, 1]], stretch, nlp.add(shares / grid.steps[interval, None]), origin
    )


class Transcription:
    """Attributes that end in `_at` are positions among the NLP's values, and those in `_rows` among its rows.

    With a free end, all times stretch from the start by one factor. With `movable`, the controls are given
    and the times of those rows are unknown.
    """

    def __init__(self, problem: Problem, grid: Grid, movable: Flags | None = None) -> None:
        self.problem, self.nominal = problem, grid
        self.nlp = nlp = NLP()
        programs, rows = problem.programs, grid.node_rows
        states, controls = np.tile(problem.start, (len(rows), 1)), np.tile(problem.guess, (grid.intervals, 1))
        self.states_at = nlp.add(states, np.arange(len(rows))[:, None] > 0, problem.state_lower, problem.state_upper)
        # Every interval reads a constant control from the first.
        shared = programs.constant & (np.arange(grid.intervals) > 0)[:, None]
        own = nlp.add(controls, ~shared & (movable is None), *problem.bounds_on(grid))
        self.controls_at = np.where(shared, own[0], own)
        span = grid.t[-1] - grid.t[0]
        self.knots_at = nlp.add(grid.t - grid.t[0], False if movable is None else movable, 0, span, span)
        self.stretch_at = nlp.add([1.0], programs.objective.free_end, SHORTEST_STRETCH)
        self.origin_at, self.inputs_at = nlp.add(grid.t[:1]), nlp.add(grid.inputs)
        self.slacks_at = nlp.add(np.zeros((len(rows) - 1, len(programs.soft))), True, 0)  # by step
        self.at = side_by_side(
            self.states_at,
            self.controls_at[np.minimum(rows, grid.intervals - 1)],
            np.concatenate([self.states_at[1:], self.states_at[-1:]]),
            timing_at(nlp, grid, self.knots_at, self.stretch_at, self.origin_at),
            self.inputs_at[rows],
            nlp.add(problem.parameters),
            np.concatenate([self.slacks_at, self.slacks_at[-1:]]),
            np.concatenate([self.slacks_at[:1], self.slacks_at]),
        )
        step, pure, end = programs.stages
        mixed = [each.equality for each in programs.mixed]
        self.step_rows = nlp.require(step, self.at[:-1], [True] * programs.n + mixed)
        self.pure_rows = nlp.require(pure, self.at[1:], [each.equality for each in programs.pure])
        self.final_rows = nlp.require(end, self.at[-1:], [each.equality for each in programs.final])[0]

    @property
    def states(self) -> Floats:
        return self.nlp.values[self.states_at]

    @property
    def controls(self) -> Floats:
        return self.nlp.values[self.controls_at]

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.problem.bounds_on(self.nominal)

    @property
    def stretch(self) -> float:
        return float(self.nlp.values[self.stretch_at[0]])

    @property
    def cost(self) -> float:
        steps, end = self.costs()
        return float(steps.sum() + end)

    def costs(self) -> tuple[Floats, float]:
        """Of each step and of the end, with the constant terms, which a solver does not see."""
        (step, _, end), values = self.problem.programs.full_stages, self.nlp.values
        return Block(step, self.at[:-1]).results(values)[:, 0], float(Block(end, self.at[-1:]).results(values)[0, 0])

    @property
    def soft_rows(self) -> Integers:
        """The row that each slack loosens."""
        rows = np.hstack([self.step_rows[:, self.problem.programs.n :], self.pure_rows])
        return rows[:, self.problem.programs.soft_places]

    @property
    def control_scale(self) -> Floats:
        return self.nlp.scale[self.controls_at[0, :]]

    @property
    def grid(self) -> Grid:
        """With the times that the values now give."""
        free, moved = self.nlp.free[self.knots_at], self.nominal.t[0] + self.nlp.values[self.knots_at]
        return dataclasses.replace(self.nominal, t=np.where(free, moved, self.nominal.t)).stretched(self.stretch)

    def copy(self) -> "Transcription":
        twin = copy.copy(self)
        twin.nlp = self.nlp.copy()
        return twin

    def put(self, states: Floats, controls: Floats, stretch: float = 1.0) -> None:
        values = self.nlp.values
        values[self.states_at[1:]], values[self.controls_at], values[self.stretch_at] = states[1:], controls, stretch
        if self.slacks_at.size:
            [breaches] = soft.breaches(self.problem, self.grid, self.states[None], self.controls[None])
            values[self.slacks_at] = soft.slacks(self.problem, breaches)

    def states_on(self, grid: Grid) -> Floats:
        """The states at the nodes of another grid, which is stretched to the same end."""
        own, other = ((each.node_times - each.t[0]) / (each.t[-1] - each.t[0]) for each in (self.grid, grid))
        return np.column_stack([np.interp(other, own, column) for column in self.states.T])

    def optimizer(self) -> Optimizer:
        return self.problem.backend.optimizer(self.nlp)

    def reoptimizer(self) -> Optimizer:
        """For a run of problems, each much like the last."""
        backend, optimizer = self.problem.backend, self.optimizer()
        if not hasattr(backend, "tracker"):
            return optimizer
        tracker = backend.tracker(self.nlp)
        return lambda problem, warm=None: (warm and tracker(problem, warm)) or optimizer(problem, warm)

    def excesses(self) -> Floats:
        return np.asarray(constraints.excesses(self.problem, self.grid, self.states[None], self.controls[None])[0])

    def misses(self) -> Floats:
        """How far each step ends from the next node's state."""
        return np.abs(self.nlp.blocks[0].results(self.nlp.values)[:, 1 : 1 + self.problem.programs.n])

    def breach(self) -> float:
        """The largest violation of the dynamics, a state's bound or a constraint, as a share of its scale."""
        nlp, rows = self.nlp, self.nlp.evaluate()[1]
        own = np.concatenate([self.step_rows.ravel(), self.pure_rows.ravel(), self.final_rows])
        with np.errstate(all="ignore"):
            by_row = np.maximum(rows - nlp.row_upper, nlp.row_lower - rows) / nlp.row_scale
            by_value = np.maximum(nlp.values - nlp.upper, nlp.lower - nlp.values) / nlp.scale
        return float(np.append(by_row[own], by_value[self.states_at]).max())

    def known(self, steps: Integers) -> Known:
        grid = self.grid
        t, rows = grid.node_times, grid.node_rows[steps]
        return self.problem.known(grid.inputs[rows], self.controls[rows], t[steps], t[steps + 1] - t[steps])

    def slopes(self, steps: Integers) -> Floats:
        """(steps, 1 + rows, 2 n + m): the Jacobian of each step's cost and rows."""
        programs, states = self.problem.programs, self.states
        flat = evaluate(programs.step_jacobian, states[steps].T, self.known(steps), states[steps + 1].T)
        return flat.T.reshape(len(steps), programs.step.size, -1)

    def adjoints(self, multipliers: Floats, first: int, intervals: int) -> tuple[Floats, Floats]:
        """The costates (intervals + 1, n) and the Hamiltonian's gradient (intervals, m), from row `first` on."""
        programs, n, grid = self.problem.programs, self.problem.programs.n, self.grid
        nodes = grid.row_nodes[first : first + intervals + 1]
        steps = np.arange(nodes[0], nodes[-1])
        slopes, weights = self.slopes(steps), multipliers[self.step_rows[steps]]
        with np.errstate(all="ignore"):
            hamiltonian = slopes[:, 0] + np.einsum("ki,kij->kj", weights[:, :n], slopes[:, 1 : 1 + n])
            # A later costate balances the step that arrives there; the first has only the step that leaves.
            initial = hamiltonian[0, :n] + weights[0, n:] @ slopes[0, 1 + n :, :n]
        costates = np.vstack([initial, -hamiltonian[nodes[1:] - nodes[0] - 1, -n:]])
        gradient = np.add.reduceat(hamiltonian[:, n:-n], nodes[:-1] - nodes[0])
        if self.problem.continuous:
            gradient /= np.diff(grid.t)[first : first + intervals, None]
        return programs.sign * costates, programs.sign * gradient

    def multipliers(self, outcome: Outcome) -> Floats:
        """As in a Solution. A constraint's multipliers at the steps of an interval add up to that of its row."""
        programs, nlp, grid = self.problem.programs, self.nlp, self.grid
        # An interior-point solver leaves a trace on what does not bind.
        by_row = np.where(nlp.evaluate()[1] < -_SLACK * nlp.row_scale, 0, outcome.multipliers)
        for pair in programs.opposed:  # only their difference is determined
            by_row[self.soft_rows[:, pair]] -= by_row[self.soft_rows[:, pair]].min(axis=1, keepdims=True)
        room = np.minimum(nlp.values - nlp.lower, nlp.upper - nlp.values)
        by_value = np.where(room > _SLACK * nlp.scale, 0, np.abs(outcome.bound_multipliers))
        lengths = np.diff(grid.t)[:, None] if self.problem.continuous else np.ones((grid.intervals, 1))
        mixed, pure, held = (
            np.add.reduceat(each, grid.row_nodes[:-1]) / lengths
            for each in (by_row[self.step_rows[:, programs.n :]], by_row[self.pure_rows], by_value[self.states_at[1:]])
        )
        final, stated = by_row[self.final_rows], len(programs.objective.final)
        mixed, pure, held = padded(mixed), *(np.insert(each, 0, 0, axis=0) for each in (pure, held))
        columns = {
            id(c): column for c, column in zip([*programs.mixed, *programs.pure], [*mixed.T, *pure.T], strict=True)
        }
        for each, multiplier in zip(programs.final[stated:], final[stated:], strict=True):
            columns[id(each)][-1] = multiplier / lengths[-1, 0]
        ends = np.vstack([np.full((grid.intervals, stated), np.nan), final[:stated]])
        return np.column_stack([*(columns[id(each)] for each in programs.objective.constraints), ends, held])

    def held_multipliers(self) -> Floats:
        """The multipliers of the dynamics with the controls held: the adjoint of the path. NaN if it pays a price."""
        if self.nlp.values[self.slacks_at].any():
            return np.full(len(self.nlp.row_scale), np.nan)
        problem, grid, n = self.problem, self.grid, self.problem.programs.n
        known = problem.known(grid.inputs[-1], self.controls[-1], grid.t[-1])
        costate = evaluate(problem.programs.end_jacobian, self.states[-1], known)[:n]
        multipliers, slopes = np.zeros(len(self.nlp.row_scale)), self.slopes(np.arange(len(self.step_rows)))
        with np.errstate(all="ignore"):
            for rows, slope in zip(self.step_rows[::-1, :n], slopes[::-1], strict=True):
                multipliers[rows] = -np.linalg.solve(slope[1 : 1 + n, -n:].T, costate + slope[0, -n:])
                costate = slope[0, :n] + multipliers[rows] @ slope[1 : 1 + n, :n]
        return multipliers

    def solved(self, outcome: Outcome) -> Solution:
        solution = self.solution(outcome.multipliers, outcome.status)
        solution.multipliers = self.multipliers(outcome)
        return solution

    def solution(self, multipliers: Floats, stop_reason: str) -> Solution:
        problem, grid, states, controls = self.problem, self.grid, self.states, self.controls
        costates, gradient = self.adjoints(multipliers, 0, grid.intervals)
        return Solution(
            grid,
            states[grid.row_nodes],
            padded(controls),
            costates,
            padded(gradient),
            problem.programs.sign * self.cost,
            float(max(self.excesses().max(), self.misses().max())),
            stop_reason,
            arcs.path_switches(problem, grid, states[grid.row_nodes], controls, self.control_scale),
            nodes=states,
        )
