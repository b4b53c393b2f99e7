"""A control problem in numbers, the grid that it is solved on, and its solution."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ssm.arrays import Floats, Integers, Times
from ssm.dates.calendar import time_text
from ssm.methods.control.accuracy import refined_at_start
from ssm.methods.control.nlp import ControlBackend
from ssm.methods.control.programs import Horizon, Programs, programs_of
from ssm.registry import load_backend
from ssm.spec.model import Model
from ssm.system.evaluation import Known, advance, evaluate
from ssm.system.system import System, system_of
from ssm.system.timeline import Timeline


@dataclass(frozen=True)
class Grid:
    """Controls and inputs hold from one row to the next, which is reached in equal steps."""

    t: Floats  # (rows,)
    steps: Integers  # (rows - 1,)
    inputs: Floats  # (rows, inputs)
    dates: tuple[Floats, Times] | None = None  # the data's t and its dates, if it has any
    bounds: tuple[Floats, Floats] | None = None  # of the controls by interval, in place of the problem's own

    @property
    def intervals(self) -> int:
        return len(self.steps)

    @property
    def row_nodes(self) -> Integers:
        """Each row's index among the nodes, which are the ends of all the steps."""
        return np.append(0, np.cumsum(self.steps))

    @property
    def node_rows(self) -> Integers:
        """The row whose inputs apply at each node."""
        return np.repeat(np.arange(len(self.t)), np.append(self.steps, 1))

    @property
    def node_times(self) -> Floats:
        return np.asarray(np.interp(np.arange(self.steps.sum() + 1), self.row_nodes, self.t))

    def window(self, first: int, intervals: int) -> "Grid":
        rows = slice(first, first + intervals + 1)
        return Grid(self.t[rows], self.steps[first : first + intervals], self.inputs[rows], self.dates)

    def inputs_at(self, t: Floats) -> Floats:
        return self.inputs[np.clip(np.searchsorted(self.t, t, side="right") - 1, 0, None)]

    def changes(self, *others: Floats) -> Floats:
        """The times, ends excluded, at which an input, or a column of these arrays by interval, takes a new value."""
        held = np.hstack([self.inputs[:-1], *others])
        changed: Floats = self.t[1:-1][(held[1:] != held[:-1]).any(axis=1)]
        return changed

    def stretched(self, factor: float) -> "Grid":
        return self if factor == 1 else dataclasses.replace(self, t=self.t[0] + factor * (self.t - self.t[0]))

    def labels(self, t: Floats) -> Times:
        """Times as users write them."""
        if self.dates is None:
            return t
        known, dates = self.dates
        elapsed = np.interp(t, known, (dates - dates[0]) / np.timedelta64(1, "us"))
        return np.asarray(dates[0] + np.rint(elapsed).astype("m8[us]"))

    def when(self, t: float) -> str:
        return f"time {time_text(self.labels(np.array([t]))[0]) if self.dates else format(t, '.7g')}"


def steps_within(lengths: Floats, step: float) -> Integers:
    """The fewest equal steps, none longer than `step`, for each length."""
    return np.maximum(np.ceil(lengths / step * (1 - 1e-7)), 1).astype(np.int64)


def endless(model: Model, intervals: int) -> Grid:
    """The first steps of a horizon without an end."""
    start = model.time.start or 0
    if isinstance(start, str):
        raise model.document.error(("time", "start"), "without data, `start` must be a number, not a date.")
    t = float(start) + np.arange(intervals + 1) * float(model.time.step)
    return Grid(t, np.ones(intervals, dtype=np.int64), np.empty((intervals + 1, 0)))


class Guess(NamedTuple):
    states: Floats  # by node
    controls: Floats
    stretch: float = 1.0  # of time, with a free end


@dataclass(frozen=True)
class Problem:
    """It pickles, so that a worker can take it. Numbers come from here, and only names from `model`."""

    system: System
    parameters: list[float]
    start: Floats
    state_lower: Floats
    state_upper: Floats
    widest: tuple[Floats, Floats]  # the controls' bounds
    guess: Floats
    solver: str  # a backend's name
    horizon: Horizon = "finite"

    @classmethod
    def of(cls, model: Model, grid: Grid, solver: str) -> "Problem":
        if model.time.adaptive and not model.time.parts:
            signals = np.append(grid.inputs[0], [each.guess for each in model.controls])
            model = refined_at_start(model, signals, grid.t[0])
        system, controls = system_of(model), model.controls
        lower, upper, guess = np.array([(each.lower, each.upper, each.guess) for each in controls], float).T
        known = (np.append(grid.inputs[0], guess), model.values, (grid.t[0], model.time.step))
        start, low, high = evaluate(system.start, np.empty(0), known).reshape(3, -1)
        problem = cls(system, model.values, start, low, high, (lower, upper), guess, solver)
        if problem.programs.soft:
            problem._check_prices(grid)
        return problem._enveloped(grid) if problem.programs.moving.any() else problem

    def prices(self, t: Floats, inputs: Floats) -> Floats:
        """Of the soft constraints (count, soft) at these times."""
        return evaluate(self.programs.prices, np.empty((0, len(t))), self.known(inputs, self.guess, t)).T

    def _check_prices(self, grid: Grid) -> None:
        prices = self.prices(grid.t[:-1], grid.inputs[:-1])
        for row, j in np.argwhere(~((prices >= 0) & (prices < np.inf) & prices.any(axis=0)))[:1]:
            cause = f"a price must be finite and above zero, but is {prices[row, j]:g} at {grid.when(grid.t[row])}."
            raise self.model.document.error(("objective", "soft", self.programs.soft[j].text), cause)

    def _enveloped(self, grid: Grid) -> "Problem":
        low, high = self.bounds_on(grid)
        for row, j in np.argwhere(~(low <= high))[:1]:
            control = self.model.controls[j]
            when = "over the horizon" if control.constant else f"at {grid.when(grid.t[row])}"
            cause = f"{when}, no value lies between min ({low[row, j]:g}) and max ({high[row, j]:g})."
            raise self.model.document.error(("controls", control.name), cause)
        lower, upper, guess = low.min(axis=0), high.max(axis=0), self.guess.copy()
        for j, control in enumerate(self.model.controls):
            if not control.guessed and np.isfinite(upper[j] - lower[j]):
                guess[j] = (lower[j] + upper[j]) / 2
        return dataclasses.replace(self, widest=(lower, upper), guess=np.clip(guess, lower, upper))

    @property
    def lower(self) -> Floats:
        """Each control's lowest bound at any time."""
        return self.widest[0]

    @property
    def upper(self) -> Floats:
        return self.widest[1]

    def bounds(self, t: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """The controls' lower and upper bounds (count, m) at these times."""
        sides, moving = np.tile(np.concatenate(self.widest), (len(t), 1)), self.programs.moving
        if moving.any():
            found = evaluate(self.programs.bounds, np.empty((0, len(t))), self.known(inputs, self.guess, t))
            sides[:, moving] = found.T[:, moving]
        return sides[:, : len(self.guess)], sides[:, len(self.guess) :]

    def bounds_on(self, grid: Grid) -> tuple[Floats, Floats]:
        """By interval: the tightest at the start of any of its steps, or of all steps for a constant control."""
        if grid.bounds is not None or not self.programs.moving.any():
            return grid.bounds or self.bounds(grid.t[:-1], grid.inputs[:-1])
        t, inputs, firsts = grid.node_times, grid.inputs[grid.node_rows[:-1]], grid.row_nodes[:-1]
        # Where a bound jumps just at a step's start, rounding must not decide which side counts.
        here, after = (np.array(self.bounds(t[:-1] + share * np.diff(t), inputs)) for share in (0, 1e-9))
        low, high = np.where(self.continuous & ~np.isclose(here, after, rtol=1e-6, atol=0), after, here)
        low, high, constant = (
            np.maximum.reduceat(low, firsts),
            np.minimum.reduceat(high, firsts),
            self.programs.constant,
        )
        return np.where(constant, low.max(axis=0), low), np.where(constant, high.min(axis=0), high)

    @property
    def backend(self) -> ControlBackend:
        found: ControlBackend = load_backend(self.solver, "optimizer", "solve control problems")
        return found

    @property
    def programs(self) -> Programs:
        return programs_of(self.system, self.horizon)

    @property
    def model(self) -> Model:
        return self.system.equations.model

    @property
    def continuous(self) -> bool:
        return self.model.time.continuous

    def known(self, inputs: Floats, controls: Floats, t: Any, dt: Any = None) -> Known:
        """A program's arguments, from inputs and controls that are each one vector, or one per point."""
        length = dt if self.continuous and dt is not None else self.model.time.step
        return [*inputs.T, *controls.T], self.parameters, (t, length)

    def timeline(self, grid: Grid) -> Timeline:
        """One series, with nothing observed yet and the controls at their guesses."""
        rows, step = len(grid.t), float(self.model.time.step)
        dt = np.append(step, np.diff(grid.t) / grid.steps) if self.continuous else np.full(rows, step)
        signals, observed = (
            np.hstack([grid.inputs, np.tile(self.guess, (rows, 1))]),
            np.full((rows, self.system.m), np.nan),
        )
        return Timeline(np.array([0, rows]), grid.t[:1], grid.t, np.append(0, grid.steps), dt, signals, observed)

    def rollout(self, grid: Grid, controls: Floats, *, confined: bool = False) -> Floats:
        """The state at each node under these controls. It is NaN once the dynamics break down."""
        t, rows = grid.node_times.tolist(), grid.node_rows[:-1]
        signals = np.hstack([grid.inputs[rows], controls[rows]]).tolist()
        states, continuous, step = np.empty((len(t), len(self.start))), self.continuous, self.model.time.step
        states[0] = state = self.start
        confined = confined and self.system.bounded
        for k, held in enumerate(signals):
            state = advance(
                self.system, state, (held, self.parameters, (t[k], t[k + 1] - t[k] if continuous else step))
            )
            states[k + 1] = state = np.clip(state, self.state_lower, self.state_upper) if confined else state
        return states


@dataclass
class Solution:
    """A plan by row, with the objective's own sign."""

    grid: Grid
    states: Floats
    controls: Floats
    costates: Floats
    hamiltonian_gradient: Floats
    objective: float
    violation: float
    stop_reason: str
    switch_times: list[list[float]]  # by control
    doubts: list[str] = field(default_factory=list)
    unrestricted_objective: float | None = None
    multipliers: Floats | None = None  # (rows, the spec's constraints, its final ones, then the states' bounds)
    nodes: Floats | None = None  # the states by node, if the plan has them


def padded(by_interval: Floats) -> Floats:
    """With a last row of NaN, as no control applies at the end."""
    return np.concatenate([by_interval, np.full((1, *by_interval.shape[1:]), np.nan)])
