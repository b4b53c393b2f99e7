"""A control problem as a nonlinear program: the state at every node, and the controls of every interval."""

import copy
import dataclasses

import numpy as np

from ssm.arrays import Flags, Floats, Integers
from ssm.methods.control import arcs, constraints
from ssm.methods.control.problem import Grid, Problem, Solution, padded
from ssm.methods.control.staged import Block, Staged, side_by_side
from ssm.system.evaluation import Known, evaluate

SHORTEST_STRETCH = 1e-8


class Transcription:
    """Attributes that end in `_at` are positions among the staged values, and those in `_rows` among its rows.

    With a free end, all times stretch from the start by one factor. With `movable`, the controls are given
    and the times of those rows are unknown.
    """

    def __init__(self, problem: Problem, grid: Grid, movable: Flags | None = None) -> None:
        self.problem, self.nominal = problem, grid
        self.staged = staged = Staged()
        programs, rows = problem.programs, grid.node_rows
        states, controls = np.tile(problem.start, (len(rows), 1)), np.tile(problem.guess, (grid.intervals, 1))
        self.states_at = staged.add(states, np.arange(len(rows))[:, None] > 0, problem.state_lower, problem.state_upper)
        self.controls_at = staged.add(controls, movable is None, problem.lower, problem.upper)
        span = grid.t[-1] - grid.t[0]
        self.knots_at = staged.add(grid.t - grid.t[0], False if movable is None else movable, 0, span, span)
        self.stretch_at = staged.add([1.0], programs.objective.free_end, SHORTEST_STRETCH)
        self.origin_at, self.inputs_at = staged.add(grid.t[:1]), staged.add(grid.inputs)
        interval = np.minimum(rows, grid.intervals - 1)
        shares = np.column_stack([np.arange(len(rows)) - grid.row_nodes[interval], np.ones(len(rows))])
        self.at = side_by_side(
            self.states_at,
            self.controls_at[interval],
            np.concatenate([self.states_at[1:], self.states_at[-1:]]),
            self.knots_at[interval[:, None] + [0, 1]],
            self.stretch_at,
            staged.add(shares / grid.steps[interval, None]),
            self.origin_at,
            self.inputs_at[rows],
            staged.add(problem.parameters),
        )
        step, pure, end = programs.staged
        mixed = [each.equality for each in programs.mixed]
        self.step_rows = staged.require(step, self.at[:-1], [True] * programs.n + mixed)
        self.pure_rows = staged.require(pure, self.at[1:], [each.equality for each in programs.pure])
        self.final_rows = staged.require(end, self.at[-1:], [each.equality for each in programs.objective.final])[0]

    @property
    def states(self) -> Floats:
        return self.staged.values[self.states_at]

    @property
    def controls(self) -> Floats:
        return self.staged.values[self.controls_at]

    @property
    def stretch(self) -> float:
        return float(self.staged.values[self.stretch_at[0]])

    @property
    def cost(self) -> float:
        """With the constant terms, which a solver does not see."""
        step, _, end = self.problem.programs.staged_in_full
        blocks = Block(step, self.at[:-1]), Block(end, self.at[-1:])
        return float(sum(block.results(self.staged.values)[:, 0].sum() for block in blocks))

    @property
    def control_scale(self) -> Floats:
        return self.staged.scale[self.controls_at[0, :]]

    @property
    def grid(self) -> Grid:
        """With the times that the values now give."""
        free, moved = self.staged.free[self.knots_at], self.nominal.t[0] + self.staged.values[self.knots_at]
        return dataclasses.replace(self.nominal, t=np.where(free, moved, self.nominal.t)).stretched(self.stretch)

    def copy(self) -> "Transcription":
        twin = copy.copy(self)
        twin.staged = self.staged.copy()
        return twin

    def put(self, states: Floats, controls: Floats, stretch: float = 1.0) -> None:
        values = self.staged.values
        values[self.states_at[1:]], values[self.controls_at], values[self.stretch_at] = states[1:], controls, stretch

    def states_on(self, grid: Grid) -> Floats:
        """The states at the nodes of another grid, which is stretched to the same end."""
        own, other = ((each.node_times - each.t[0]) / (each.t[-1] - each.t[0]) for each in (self.grid, grid))
        return np.column_stack([np.interp(other, own, column) for column in self.states.T])

    def misses(self) -> Floats:
        """How far each step ends from the next node's state."""
        return np.abs(self.staged.blocks[0].results(self.staged.values)[:, 1 : 1 + self.problem.programs.n])

    def breach(self) -> float:
        """The largest violation of the dynamics, a state's bound or a constraint, as a share of its scale."""
        staged, rows = self.staged, self.staged.evaluate()[1]
        own = np.concatenate([self.step_rows.ravel(), self.pure_rows.ravel(), self.final_rows])
        with np.errstate(all="ignore"):
            by_row = np.maximum(rows - staged.row_upper, staged.row_lower - rows) / staged.row_scale
            by_value = np.maximum(staged.values - staged.upper, staged.lower - staged.values) / staged.scale
        return float(np.append(by_row[own], by_value[self.states_at]).max())

    def known(self, steps: Integers) -> Known:
        grid = self.grid
        t, rows = grid.node_times, grid.node_rows[steps]
        return self.problem.known(grid.inputs[rows], self.controls[rows], t[steps], t[steps + 1] - t[steps])

    def slopes(self, steps: Integers) -> Floats:
        """(steps, 1 + rows, 2 n + m): the Jacobian of each step's cost and rows."""
        programs, states = self.problem.programs, self.states
        flat = evaluate(programs.step_slopes, states[steps].T, self.known(steps), states[steps + 1].T)
        return flat.T.reshape(len(steps), programs.step.size, -1)

    def prices(self, multipliers: Floats, first: int, intervals: int) -> tuple[Floats, Floats]:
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

    def solution(self, multipliers: Floats, stop_reason: str) -> Solution:
        problem, grid, states, controls = self.problem, self.grid, self.states, self.controls
        costates, gradient = self.prices(multipliers, 0, grid.intervals)
        broken = constraints.excesses(problem, grid, states[None], controls[None]).max()
        return Solution(
            grid,
            states[grid.row_nodes],
            padded(controls),
            costates,
            padded(gradient),
            problem.programs.sign * self.cost,
            float(max(broken, self.misses().max())),
            stop_reason,
            arcs.path_switches(problem, grid, states[grid.row_nodes], controls, self.control_scale),
        )
