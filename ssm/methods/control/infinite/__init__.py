"""The optimal path into a steady state, for a horizon without an end.

By Bellman's principle, the path is made of the first parts of finite plans, each of which ends in the value

    V(x) = V* + λ*·(x - x*) + (x - x*)' P (x - x*) / 2

and starts where the part before ended. Each plan is scaled by the discount at its own start, so late times are solved
as exactly as early ones. The error of V dies out backwards at the unstable roots' rate (Grüne and Pannek, 2017).
"""

import dataclasses
import math
from typing import Any

import numpy as np

from ssm.arrays import Floats
from ssm.errors import SolverError
from ssm.methods.control import arcs, direct, pontryagin, soft
from ssm.methods.control.direct import scaling
from ssm.methods.control.direct.transcription import Transcription
from ssm.methods.control.infinite.discount import MOST_STEPS
from ssm.methods.control.infinite.saddle import Saddle, SteadyState
from ssm.methods.control.problem import Guess, Problem, Solution, endless
from ssm.methods.control.programs import Horizon
from ssm.system.evaluation import evaluate

SETTLED, FEWEST_STEPS = 1e-4, 10  # a distance from the steady state at which the rows reported may stop
_ARRIVED = 1e-5  # one at which V is exact, as it errs by the cube
_RESOLVED = 1e-3  # a plan is trusted until its discount, or its distance, has fallen this far
_NEGLIGIBLE = 1e-10  # the effect of V's error on the part that is trusted
_BY_ROW = ("states", "controls", "costates", "hamiltonian_gradient", "multipliers")


def with_tail(problem: Problem, steady: SteadyState, horizon: Horizon = "present") -> Problem:
    """The problem whose terminal cost is V. In current values, V leaves out its constant."""
    saddle = steady.exact if horizon == "current" else steady.stepped
    assert saddle.hessian is not None
    level = 0.0 if horizon == "current" else _value(problem, steady, saddle)
    tail = [steady.discount.rate, steady.discount.since, level, *saddle.state, *saddle.costate, *saddle.hessian.ravel()]
    parameters = [*problem.parameters[: len(problem.model.parameters)], *map(float, tail)]
    return dataclasses.replace(problem, parameters=parameters, horizon=horizon)


def require_convergence(problem: Problem, steady: SteadyState) -> None:
    """Without a discount, the objective is finite only if the steady state costs nothing."""
    exact, discount = steady.exact, steady.discount
    if discount.rate > 0:
        return
    known = problem.known(np.empty(0), exact.controls * (1 + 1e-3), discount.since)
    states = np.column_stack([problem.start, exact.state * (1 + 1e-3)])
    nearby = np.abs(evaluate(problem.programs.canonical, states, known, 0 * states)[0] - exact.cost)
    if abs(exact.cost) > 1e-6 * np.nan_to_num(nearby, posinf=0).max():
        raise SolverError(
            f"the objective diverges: it has no discount, and in the steady state ({steady.text(problem)}) its running "
            f"term is {problem.programs.sign * exact.cost:.12g} for ever. Discount it, or subtract that number from it."
        )


def steps_until(share: float, factor: float) -> int:
    """Until something that shrinks by this factor in each step is down to this share."""
    return MOST_STEPS * 100 if factor >= 1 else math.ceil(math.log(share) / math.log(max(factor, 1e-9)))


def lookahead(problem: Problem, steady: SteadyState) -> int:
    """The steps over which the error of V becomes negligible."""
    beta = math.exp(-steady.discount.rate * problem.model.time.step)
    return max(steps_until(_NEGLIGIBLE, beta * steady.stepped.radius**3), FEWEST_STEPS)


def linear_path(plan: Transcription, start: Floats, saddle: Saddle) -> Guess:
    """A first guess: the linear rule's states and controls on the linear plant."""
    assert saddle.policy is not None
    assert saddle.transition is not None
    gaps, closed = (
        [start - saddle.state],
        saddle.transition @ np.vstack([np.eye(len(saddle.state)), saddle.policy]),
    )
    for _ in range(plan.nominal.intervals):
        gaps.append(closed @ gaps[-1])
    controls = np.clip(saddle.controls + np.array(gaps[:-1]) @ saddle.policy.T, *plan.bounds)
    return Guess(np.clip(saddle.state + gaps, plan.problem.state_lower, plan.problem.state_upper), controls)


def _value(problem: Problem, steady: SteadyState, saddle: Saddle) -> float:
    """V*: the cost of staying for ever."""
    rate = steady.discount.rate
    if saddle is steady.stepped:
        rate = -math.expm1(-rate * problem.model.time.step)
    return saddle.cost / rate if rate else 0.0


class Path:
    """It is solved by `direct` until it has arrived, and keeps its costates and multipliers in current values."""

    def __init__(self, problem: Problem, steady: SteadyState, intervals: int | None) -> None:
        self.problem, self.steady, self.intervals = with_tail(problem, steady), steady, intervals
        self.step, self.t0 = problem.model.time.step, float(endless(problem.model, 0).t[0])
        self.beta, self.radius = math.exp(-steady.discount.rate * self.step), steady.stepped.radius
        self.first_still = round((steady.discount.since - self.t0) / self.step)  # the row from which nothing changes
        self.ahead = lookahead(problem, steady)
        self.sizes = self.movement = np.empty(0)  # these three are the first plan's
        self.doubts: list[str] = []
        self.whole = self._solved(intervals or FEWEST_STEPS)

    def held(self) -> Solution:
        """With controls that hold over each step."""
        return self._reported(self.whole, self.steady.stepped)

    def exact(self) -> Solution:
        """By the maximum principle."""
        steady, rough, end = self.steady, self.whole, self.whole.grid.t[-1]
        if steady.exact.fault:
            cause = "cannot treat a steady state on a singular arc or a state constraint"
            raise SolverError(f"pontryagin {cause}. Use the method direct.")
        problem = with_tail(self.problem, steady, "current")
        plan = Transcription(problem, rough.grid)
        plan.put(rough.states, rough.controls[:-1])
        scaling.apply(plan, self.sizes)
        solution = pontryagin.refined(plan, rough, np.empty(0))
        # The boundary-value problem counted V in current value, and without its constant.
        tail = evaluate(problem.programs.end, solution.states[-1], problem.known(np.empty(0), problem.guess, end))[0]
        whole = steady.discount.at(end) * (tail + _value(problem, steady, steady.exact))
        solution.objective += problem.programs.sign * float(whole - tail)
        return self._reported(solution, steady.exact)

    def _reported(self, solution: Solution, saddle: Saddle) -> Solution:
        """The rows asked for, in present values."""
        settled = np.flatnonzero(self.distances(solution.states, saddle) > SETTLED).max(initial=0) + 1
        intervals = self.intervals or min(max(int(settled), self.first_still, FEWEST_STEPS), solution.grid.intervals)
        grid = solution.grid.window(0, intervals)
        cut = {name: getattr(solution, name)[: intervals + 1].copy() for name in _BY_ROW}
        for name in _BY_ROW[2:]:
            cut[name] *= self.steady.discount.at(grid.t)[:, None]
        if np.isnan(solution.controls[-1]).any():
            cut["controls"][-1] = cut["hamiltonian_gradient"][-1] = np.nan
        times = [[t for t in each if t < grid.t[-1]] for each in solution.switch_times]
        return dataclasses.replace(solution, grid=grid, switch_times=times, **cut)

    def distances(self, states: Floats, saddle: Saddle) -> Floats:
        """Relative to each state's steady value or, if that is nearly zero or far larger, to its movement."""
        level, size = np.abs(saddle.state), self.movement
        scale = np.where(level > 1e-6 * size, np.minimum(level, size), 1e-2 * size)
        return np.asarray((np.abs(states - saddle.state) / scale).max(axis=1))

    def _solved(self, fewest: int) -> Solution:
        saddle, state, row = self.steady.stepped, self.problem.start, 0
        expected = self.first_still + steps_until(_ARRIVED, self.radius)
        if max(expected, self.ahead) > MOST_STEPS:
            raise SolverError(
                f"the path into the steady state takes about {expected:,} steps, and the limit is {MOST_STEPS:,}. "
                "Use a longer `time.step`, or the method lqr."
            )
        length = min(steps_until(_RESOLVED, self.beta), max(steps_until(_RESOLVED, self.radius), FEWEST_STEPS))
        parts: list[tuple[Solution, int]] = []
        while True:
            part = self._plan(state, row, length)
            distances = self.distances(part.states[: length + 1], saddle)
            kept = (
                length
                if row < self.first_still
                else min(length, int((distances > 1e-2 * _RESOLVED * distances[0]).sum()) + 1)
            )
            parts.append((part, kept))
            state, row = part.states[kept], row + kept
            if row >= self.first_still and distances[kept] <= (_ARRIVED if row >= fewest else 1e-12):
                return self._joined(parts, max(row, fewest))
            if row > max(fewest, min(20 * expected + 2000, 3 * MOST_STEPS)):
                raise self._unreachable(f"after {row:,} steps the optimal path has not come near")

    def _plan(self, state: Floats, row: int, trusted: int) -> Solution:
        """From this row, in current values."""
        problem, saddle = dataclasses.replace(self.problem, start=state), self.steady.stepped
        first, longest = min(row, self.first_still), steps_until(_NEGLIGIBLE, self.beta)
        while True:
            ahead = max(min(self.first_still - first + self.ahead, longest), FEWEST_STEPS)
            plan = Transcription(
                problem, endless(problem.model, first + trusted + ahead).window(first, trusted + ahead)
            )
            try:
                if row == 0:
                    direct.require_feasible_start(plan)
                solution = plan.solved(direct.from_scratch(plan, linear_path(plan, state, saddle)))
            except SolverError as fault:
                raise self._unreachable(
                    f"from {plan.grid.when(self.t0 + row * self.step)}, {fault}".rstrip(".")
                ) from None
            if not len(self.sizes):
                self.sizes, self.doubts = scaling.sizes(plan), direct.doubts(plan)
                # Not the whole plan's, which may run away and so make any distance look small.
                early = np.vstack(
                    [linear_path(plan, state, saddle)[0], solution.states[: self.first_still + FEWEST_STEPS]]
                )
                moved, size = (
                    np.maximum(np.abs(early - saddle.state).max(axis=0), 1e-4 * np.abs(saddle.state)),
                    self.sizes[: len(state)],
                )
                self.movement = np.where(moved > 1e-12 * np.minimum(size, 1), moved, size)
            distances = self.distances(solution.states, saddle)
            self._require_progress(solution.states, distances, self.first_still - first)
            error = min(distances[-1], 1) ** 2 * self.beta**ahead * self.radius ** (distances[trusted:] < 0.1).sum()
            if error <= 10 * _NEGLIGIBLE or ahead >= longest:
                break
            self.ahead *= 2
            if self.ahead > MOST_STEPS:
                raise self._unreachable(f"after {ahead:,} steps the optimal path has not come near")
        for name in _BY_ROW[2:]:
            setattr(solution, name, getattr(solution, name) / self.steady.discount.at(plan.grid.t)[:, None])
        return solution

    def _require_progress(self, states: Floats, distances: Floats, still: int) -> None:
        row = min(len(states) - 1, steps_until(1e-6, self.beta))  # later rows are solved only roughly
        moved = self.distances(self.steady.stepped.state + states[[row]] - states[row - 1], self.steady.stepped)[0]
        stuck = distances[row] > 10 * SETTLED and moved < 1e-5 * (1 - self.radius) * distances[row]
        if distances[row] > 1e4 * max(distances[: max(still, 0) + 1].max(), 1):
            raise self._unreachable("the controls cannot keep the state from running away")
        if row > still and stuck:
            names = self.problem.model.state_names
            place = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names[:4], states[row], strict=False))
            raise self._unreachable(f"the optimal path comes to rest at {place}")

    def _unreachable(self, cause: str) -> SolverError:
        return SolverError(
            f"the steady state at {self.steady.text(self.problem)} cannot be reached: {cause}. Check that the bounds "
            "and constraints let the controls steer there from the initial state, or give a finite `time.end`."
        )

    def _joined(self, parts: list[tuple[Solution, int]], intervals: int) -> Solution:
        problem, discount, grid = self.problem, self.steady.discount, endless(self.problem.model, intervals)
        arrays: dict[str, Any] = {}
        for name in _BY_ROW:
            # A price of the state belongs to the plan that reached it, and a control to the plan that leaves.
            first, *rest = (getattr(part, name)[: kept + 1] for part, kept in parts)
            if name in ("costates", "multipliers"):
                joined = np.vstack([first, *(each[1:] for each in rest)])
            else:
                joined = np.vstack([*(each[:-1] for each in (first, *rest)), (first, *rest)[-1][-1]])
            arrays[name] = np.pad(joined, [(0, intervals + 1 - len(joined)), (0, 0)], mode="edge")
        states, controls, t = arrays["states"], arrays["controls"], np.minimum(grid.t, discount.since)
        controls[-1] = np.nan
        costs = evaluate(
            problem.programs.cost, states[:-1].T, problem.known(np.empty(0), controls[:-1], t[:-1]), states[1:].T
        )[0]
        tail = evaluate(problem.programs.end, states[-1], problem.known(np.empty(0), problem.guess, grid.t[-1]))[0]
        total = costs @ discount.at(np.maximum(grid.t[:-1], discount.since)) + tail
        if problem.programs.soft:
            total += soft.costs(problem, grid, soft.breaches(problem, grid, states[None], controls[None, :-1])).sum()
        return Solution(
            grid,
            objective=problem.programs.sign * float(total),
            violation=max(part.violation for part, _ in parts),
            stop_reason=parts[0][0].stop_reason,
            switch_times=arcs.path_switches(problem, grid, states, controls[:-1], self.sizes[len(problem.start) : -1]),
            doubts=self.doubts,
            **arrays,
        )
