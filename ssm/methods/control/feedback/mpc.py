"""Model predictive control (Rawlings, Mayne and Diehl, 2017, chapter 2).

At each row, plan ahead from the state fed back, apply the first controls, and start the next plan from the rest.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.errors import SolverError
from ssm.methods.control import direct, infinite
from ssm.methods.control.direct import failures
from ssm.methods.control.direct.transcription import Transcription
from ssm.methods.control.infinite.saddle import SteadyState
from ssm.methods.control.nlp import Outcome
from ssm.methods.control.problem import Grid, Problem, endless

LONGEST = 100  # intervals in a window, by default, where there is no end
_ON_PLAN = 1e-9  # of a state's scale


@dataclass(frozen=True)
class RecedingHorizon:
    """The first window, solved from the initial mean. Every run starts from it, and takes its scales."""

    grid: Grid
    plan: Transcription
    first: Outcome
    steady: SteadyState | None  # if there is no end
    span: Grid  # that the windows slide along. Without an end they stop at its own, as only the discount changes later

    @property
    def stop_reason(self) -> str:
        return f"{self.first.solver} solved the first window, and all the others were solved from it"

    def begin(self, count: int) -> "_Planner":
        return _Planner(self, count)


def receding_horizon(
    problem: Problem, grid: Grid, lookahead: int | None, steady: SteadyState | None
) -> RecedingHorizon:
    span, length = grid, min(lookahead or grid.intervals, grid.intervals)
    if steady:
        still = round((steady.discount.since - grid.t[0]) / problem.model.time.step)
        length = lookahead or min(still + infinite.lookahead(problem, steady), LONGEST)
        span = endless(problem.model, still + length)
    plan = Transcription(problem, span.window(0, length))
    _bound(plan, problem.bounds_on(span), 0)
    direct.require_feasible_start(plan)
    short = plan.nominal.intervals < grid.intervals
    if short:
        plan.nlp.row_lower[plan.final_rows], plan.nlp.row_upper[plan.final_rows] = -np.inf, np.inf
    guess = infinite.linear_path(plan, plan.problem.start, steady.stepped) if steady else None
    try:
        return RecedingHorizon(grid, plan, direct.from_scratch(plan, guess), steady, span)
    except SolverError as fault:
        hint = " `final` applies only to windows that reach the end." if short and plan.final_rows.size else ""
        raise SolverError(f"mpc found no plan at {grid.when(grid.t[0])}: {fault}{hint}") from None


def _bound(plan: Transcription, bounds: tuple[Floats, Floats], first: int) -> None:
    """Give a window its share of the whole horizon's bounds."""
    lower, upper = (each[first : first + plan.nominal.intervals] for each in bounds)
    plan.nlp.lower[plan.controls_at], plan.nlp.upper[plan.controls_at] = lower, upper
    plan.nominal = dataclasses.replace(plan.nominal, bounds=(lower, upper))


def shifted(plan: Transcription, outcome: Outcome) -> Outcome:
    """The last plan moved on by one interval, with its last interval repeated."""
    steps = int(plan.nominal.steps[0])
    values, by_value, by_row = outcome.values.copy(), outcome.bound_multipliers.copy(), outcome.multipliers.copy()
    for array in (values, by_value):
        for at in (plan.states_at, plan.slacks_at):
            array[at[:-steps]] = array[at[steps:]]
        array[plan.controls_at[:-1]] = array[plan.controls_at[1:]]
    for rows in (plan.step_rows, plan.pure_rows):
        by_row[rows[:-steps]] = by_row[rows[steps:]]
    return dataclasses.replace(outcome, values=values, multipliers=by_row, bound_multipliers=by_value)


class _Planner:
    """One solver serves every window. The window slides until it meets the end; then its past rows are frozen."""

    def __init__(self, rule: RecedingHorizon, count: int) -> None:
        self.grid, self.span, self.steady, self.plan = rule.grid, rule.span, rule.steady, rule.plan.copy()
        self.cost_scale = rule.plan.nlp.cost_scale
        self.optimizer = self.plan.reoptimizer()
        self.bounds = self.plan.problem.bounds_on(self.span)
        self.outcomes = [rule.first] * count
        programs = self.plan.problem.programs
        self.costates = np.full((count, len(self.grid.t), programs.n), np.nan)
        self.gradient = np.full((count, self.grid.intervals, programs.m), np.nan)
        pure = [any(each is other for other in programs.pure) for each in programs.objective.constraints]
        self.of_states = np.array(pure + [False] * len(programs.objective.final) + [True] * programs.n)
        width = len(self.of_states)
        limited = width > programs.n or programs.system.bounded
        self.multipliers = np.full((count, len(self.grid.t), width), np.nan) if limited else None

    def act(self, row: int, states: Floats, alive: Flags) -> tuple[Floats, dict[int, str]]:
        plan, length = self.plan, self.plan.nominal.intervals
        first = min(row, self.span.intervals - length)
        frozen, weight = row - first, 1.0
        if self.steady:
            now, then, start = self.steady.discount.at(np.array([self.grid.t[row], self.span.t[first], self.span.t[0]]))
            frozen, weight, plan.nlp.cost_scale = 0, now / then, self.cost_scale * then / start
        self._move_window(first, frozen)
        controls, causes = np.full((len(states), plan.problem.programs.m), np.nan), {}
        for run in np.flatnonzero(alive).tolist():
            previous = shifted(plan, self.outcomes[run]) if row and not frozen else self.outcomes[run]
            self.outcomes[run] = outcome = self._solve(previous, states[run], row, frozen)
            if outcome.verdict != "solved":
                causes[run] = f"mpc found no plan: {self._failure(outcome, frozen)}"
                if outcome.verdict == "infeasible":
                    causes[run] += " A constraint under `objective.soft` would be broken at a price instead."
                continue
            controls[run] = plan.controls[frozen]
            costates, gradient = plan.adjoints(outcome.multipliers, frozen, 1)
            self.costates[run, row : row + 2], self.gradient[run, row] = weight * costates, weight * gradient[0]
            if self.multipliers is not None:
                found, before = weight * plan.multipliers(outcome)[frozen:][:2], self.multipliers[run, row]
                # What holds the state alone was priced by the plan that reached it.
                self.multipliers[run, row : row + 2] = np.where(self.of_states & (row > 0), before, found[0]), found[1]
        return controls, causes

    def adjoints(self, states: Floats, controls: Floats) -> dict[str, Floats]:
        priced = {} if self.multipliers is None else {"multipliers": self.multipliers}
        return {"costates": self.costates, "hamiltonian_gradient": self.gradient, **priced}

    def _move_window(self, first: int, frozen: int) -> None:
        plan, nlp = self.plan, self.plan.nlp
        plan.nominal = window = self.span.window(first, plan.nominal.intervals)
        _bound(plan, self.bounds, first)
        if first + window.intervals == self.span.intervals:
            equal = [each.equality for each in plan.problem.programs.final]
            nlp.row_lower[plan.final_rows], nlp.row_upper[plan.final_rows] = np.where(equal, 0, -np.inf), 0
        for rows in (plan.step_rows, plan.pure_rows):
            past = rows[: window.row_nodes[frozen]]
            nlp.row_lower[past], nlp.row_upper[past] = -np.inf, np.inf

    def _solve(self, previous: Outcome, state: Floats, row: int, frozen: int) -> Outcome:
        fresh = row > 0 and not frozen
        plan, nlp, window = self.plan, self.plan.nlp, self.plan.nominal
        now = plan.states_at[window.row_nodes[frozen]]
        nlp.values = values = previous.values.copy()
        if not fresh and (np.abs(values[now] - state) <= _ON_PLAN * nlp.scale[now]).all():
            return previous  # The rest of an optimal plan is optimal.
        values[plan.origin_at], values[plan.knots_at] = window.t[0], window.t - window.t[0]
        values[plan.inputs_at], values[now] = window.inputs, state
        past = np.append(plan.states_at[: window.row_nodes[frozen] + 1], plan.controls_at[:frozen])
        past = np.append(past, plan.slacks_at[: window.row_nodes[frozen]])
        # A constant control is chosen once, at the start.
        past = np.append(past, plan.controls_at[0, plan.problem.programs.constant & (row > 0)])
        nlp.lower[past] = nlp.upper[past] = values[past]
        if (outcome := nlp.solve(self.optimizer, previous)).verdict != "solved":
            nlp.values = values
            if self.steady:
                plan.put(*infinite.linear_path(plan, state, self.steady.stepped))
            outcome = nlp.solve(self.optimizer)
        return outcome

    def _failure(self, outcome: Outcome, frozen: int) -> SolverError:
        """Worded for the part of the window that is still ahead."""
        plan, window = self.plan, self.plan.nominal
        states = plan.states[window.row_nodes[frozen] :]
        problem = dataclasses.replace(plan.problem, start=states[0])
        ahead = Transcription(problem, window.window(frozen, window.intervals - frozen))
        ahead.put(states, plan.controls[frozen:])
        ahead.nlp.row_upper[ahead.final_rows] = plan.nlp.row_upper[plan.final_rows]
        return failures.failure(ahead, outcome)
