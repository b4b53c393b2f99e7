"""The loop of plant, filter and rule, for one chunk of runs. It may run on a worker."""

import dataclasses
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ssm import progress
from ssm.arrays import Flags, Floats, Integers
from ssm.errors import quote
from ssm.methods.control import constraints, soft
from ssm.methods.control.feedback.plant import Plant
from ssm.methods.control.problem import Grid, Problem
from ssm.methods.filtering.backend import RunningFilter, filter_backend
from ssm.methods.filtering.problem import FilterArrays, FilterProblem
from ssm.system.stepping.stability import step_advice


class Controller(Protocol):
    def act(self, row: int, states: Floats, alive: Flags) -> tuple[Floats, dict[int, str]]:
        """Controls (runs, m) for the states (runs, n) fed back, and why there are none for some runs."""

    def adjoints(self, states: Floats, controls: Floats) -> dict[str, Floats]:
        """`costates`, `hamiltonian_gradient` and any `multipliers` along the finished paths."""


class Rule(Protocol):
    @property
    def stop_reason(self) -> str: ...

    def begin(self, count: int) -> Controller: ...


@dataclass(frozen=True)
class Sensing:
    """What closes the loop. The problem has one series for each run, and its timeline is filled in on the way."""

    problem: FilterProblem
    backend: str
    predicted: bool  # whether the estimate is fed back before that row's observation
    hidden: Flags  # observations that the filter does not get


@dataclass(frozen=True)
class Task:
    problem: Problem
    grid: Grid
    rule: Rule
    truth: Problem  # the plant's, where `problem` is what the rule and the filter believe
    sensing: Sensing | None = None
    seeds: Integers | None = None


@dataclass
class Paths:
    """Arrays by run, then by row or interval."""

    arrays: dict[str, Floats]
    causes: dict[int, str]  # of the runs that broke down, unless the filter has the cause
    filtered: FilterArrays | None


def run_loop(task: Task) -> Paths:
    with np.errstate(all="ignore"):
        return _Loop(task).run()


class _Loop:
    def __init__(self, task: Task) -> None:
        self.problem, self.grid, self.sensing = task.problem, task.grid, task.sensing
        self.plant = Plant(task.truth, task.grid, task.seeds)
        self.believed = Plant(task.problem, task.grid, task.seeds[:1] if task.seeds is not None else None)
        count, rows = len(self.plant.states), len(task.grid.t)
        self.controller = task.rule.begin(count)
        self.alive, self.causes = np.ones(count, dtype=bool), dict[int, str]()
        self.fed = np.empty((count, rows, task.problem.system.n))
        self.controls = np.tile(task.problem.guess, (count, rows, 1))
        self.observed = np.full((count, rows, task.problem.system.m), np.nan)
        self.filter: RunningFilter | None = None
        if task.sensing:
            filtering = task.sensing.problem
            backend = filter_backend(task.sensing.backend, filtering.method, filtering.system, "start")
            self.filter = backend.start(filtering)

    def run(self) -> Paths:
        plant, grid = self.plant, self.grid
        cost, estimated = np.zeros((2, len(self.alive)))
        for row in range(grid.intervals):
            progress.report("steering", row / grid.intervals)
            self._decide(row)
            cost += plant.move(row, self.controls[:, row])
            if self.sensing:
                estimated += self.believed.expected_cost(row, self.fed[:, row], self.controls[:, row])
            self._require_finite(row + 1, plant.at_row(row + 1), self.problem.model.state_names, "the state ")
            self._require_finite(row, cost[:, None], [], "the objective")
            if not self.alive.any():
                break
        self._decide(grid.intervals)
        cost += plant.terminal_cost(plant.at_row(-1), self.controls[:, -1])
        self._require_finite(-1, cost[:, None], [], "the terminal term")
        controls, sign = self.controls[:, :-1], self.problem.programs.sign
        excesses = constraints.excesses(plant.problem, grid, plant.unconfined(), controls)
        broken = {}
        if self.problem.programs.soft:
            broken = soft.account(plant.problem, grid, plant.states, controls)
            cost += broken["soft_cost"].sum(axis=1)
        if broken and self.sensing:
            # The estimates are known by row alone.
            rows = dataclasses.replace(grid, steps=np.ones_like(grid.steps))
            estimated += soft.account(self.problem, rows, self.fed, controls)["soft_cost"].sum(axis=1)
        arrays = {
            **broken,
            "states": plant.states[:, grid.row_nodes],
            "controls": controls,
            **self.controller.adjoints(self.fed, controls),
            "clipped": plant.clipped(),
            "objective": sign * cost,
            "excesses": excesses.max(axis=1),
            "excess_nodes": excesses.argmax(axis=1),
        }
        if self.sensing:
            arrays["estimated_objective"] = sign * (
                estimated + self.believed.terminal_cost(self.fed[:, -1], self.controls[:, -1])
            )
            arrays["observed"] = self.observed
        return Paths(arrays, self.causes, self.filter.arrays if self.filter else None)

    def _decide(self, row: int) -> None:
        """Find this row's controls, and let the filter see the row, in the order that the feedback sets."""
        if row:
            self.controls[:, row] = self.controls[:, row - 1]
        if self.filter is None or self.sensing is None:
            self._act(row, self.plant.at_row(row))
            return
        arrays, timeline = self.filter.arrays, self.sensing.problem.timeline
        rows, inputs = timeline.starts[:-1] + row, self.grid.inputs.shape[1]
        self.filter.predict(row)
        if self.sensing.predicted:
            self._act(row, arrays.predicted.mean[rows])
        timeline.signals[rows, inputs:] = self.controls[:, row]
        self.observed[:, row] = observed = self.plant.observe(row, self.controls[:, row])
        self._require_finite(row, observed, self.problem.model.observation_names, "the observation ")
        timeline.observed[rows] = np.where(self.sensing.hidden | ~self.alive[:, None], np.nan, observed)
        self.filter.update(row)
        if not self.sensing.predicted:
            self._act(row, arrays.filtered.mean[rows])
            timeline.signals[rows, inputs:] = self.controls[:, row]

    def _act(self, row: int, states: Floats) -> None:
        if self.filter:
            states = self.plant.unwrapped(states, self.fed[:, row - 1] if row else self.problem.start)
            self.alive &= (self.filter.arrays.failures[:, 0] == 0) & np.isfinite(states).all(axis=1)
        self.fed[:, row] = states
        if row < self.grid.intervals:
            controls, causes = self.controller.act(row, states, self.alive)
            for run, cause in causes.items():
                self._stop(run, row, cause)
            self.controls[self.alive, row] = controls[self.alive]

    def _require_finite(self, row: int, values: Floats, names: list[str], kind: str) -> None:
        for run in np.flatnonzero(self.alive & ~np.isfinite(values).all(axis=1)).tolist():
            what = kind + (quote(names[np.isfinite(values[run]).argmin()]) if names else "")
            advice = f"bounds that keep it where the equations hold, with mpc, or {step_advice(self.problem.model)}"
            self._stop(run, row, f"{what} is not finite. The rule may have lost hold of the plant; try {advice}.")

    def _stop(self, run: int, row: int, cause: str) -> None:
        self.alive[run] = False
        self.causes[run] = f"broke down at {self.grid.when(self.grid.t[row])}: {cause}"
