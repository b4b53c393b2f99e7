"""A Pareto front: plans of which none can gain in one goal without losing in another.

Its ends are the optima of each goal alone. Reference points are spread evenly between those, and from each the front
is met along the diagonal of the goals' ranges (Das and Dennis, 1998; Eichfelder, 2009). Unlike a weighted sum, that
also reaches the parts of a front that are not convex.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from ssm.arrays import Floats
from ssm.errors import SolverError, listing, quote
from ssm.methods.control import direct, evolution
from ssm.methods.control.direct import scaling
from ssm.methods.control.direct.rescaling import solve_rescaling
from ssm.methods.control.direct.transcription import Transcription
from ssm.methods.control.evolution import Search, Spread
from ssm.methods.control.goals import LEVEL, alone, goals_of, scalarised
from ssm.methods.control.problem import Grid, Guess, Problem, Solution

_TIE = 1e-6  # the weight of a goal that only breaks ties
_SAME = 1e-6  # of a goal's range


class Point(NamedTuple):
    costs: Floats  # each goal, negated if it is to be maximised
    guess: Guess
    solution: Solution


class _Task(NamedTuple):
    """The scalarised problem for w, a and q, from a guess."""

    problem: Problem
    grid: Grid
    weights: Floats
    reference: Floats
    slopes: Floats
    ranges: Floats
    start: Guess

    def cost(self, costs: Floats) -> Floats:
        gaps = costs - self.reference
        return np.asarray((self.slopes * gaps).max(axis=-1) + gaps @ self.weights)


def front(problem: Problem, grid: Grid, count: int, search: Search | None, spread: Spread) -> list[Point]:
    """At most so many points, the best objective first. With a `search`, NSGA-II gives the first guesses."""
    goals = len(goals_of(problem.model))
    found = evolution.islands(search, spread) if search else []
    members = np.vstack(
        [np.empty((0, search.size if search else 0)), *(each.points[each.excess == 0] for each in found)]
    )
    scores = np.vstack([np.empty((0, goals)), *(each.costs[each.excess == 0] for each in found)])

    def evolved(ranks: Floats) -> Guess | None:
        return search.guess(members[ranks.argmin()]) if search and len(members) else None

    results = spread(_end, [(problem, grid, index, evolved(scores[:, index])) for index in range(goals)])
    for each in results:
        if isinstance(each, SolverError):
            raise each
    ends: list[Point] = results
    ideal, ranges = _extent(problem, grid, ends)
    # A goal alone may have many optima, of which only the best in the other goals is on the front.
    none, weights = np.zeros(goals), np.maximum(np.eye(goals), _TIE) / ranges
    tasks = [
        _Task(problem, grid, each, ideal, none, ranges, end.guess) for each, end in zip(weights, ends, strict=True)
    ]
    tasks.append(_Task(problem, grid, 1 / ranges, ideal, none, ranges, ends[0].guess))
    *refined, middle = spread(_solved, tasks)
    if middle and ((middle.costs - ideal) / ranges).max() < _SAME:
        raise _one_point(problem, middle.costs)
    ends = [new or old for new, old in zip(refined, ends, strict=True)]
    ideal, ranges = _extent(problem, grid, ends)
    tasks = []
    for shares in _simplex(goals, count)[goals:]:
        states, controls, stretch = (
            np.tensordot(shares, each, 1) for each in zip(*(e.guess for e in ends), strict=True)
        )
        blend = Guess(states, controls, float(stretch))
        task = _Task(problem, grid, _TIE / ranges, shares @ [end.costs for end in ends], 1 / ranges, ranges, blend)
        tasks.append(task._replace(start=evolved(task.cost(scores)) or blend))
    points: list[Point | None] = spread(_solved, tasks)
    for _ in range(3):
        # A solve that failed, or stopped at a local optimum, starts again from the point that serves it best.
        known, again = [*ends, *filter(None, points)], {}
        for index, (task, point) in enumerate(zip(tasks, points, strict=True)):
            best = known[int(task.cost(np.array([each.costs for each in known])).argmin())]
            if best.guess is not task.start and (not point or task.cost(best.costs) < task.cost(point.costs) - _SAME):
                again[index] = tasks[index] = task._replace(start=best.guess)
        for index, point in zip(again, spread(_solved, list(again.values())) if again else [], strict=True):
            points[index] = point or points[index]
    kept: list[Point] = []
    for point in sorted([*ends, *filter(None, points)], key=lambda each: float((each.costs / ranges).sum())):
        if not any((other.costs <= point.costs + _SAME * ranges).all() for other in kept):
            kept.append(point)
    if len(kept) == 1:
        raise _one_point(problem, kept[0].costs)
    return sorted(kept, key=lambda each: tuple(each.costs))


def _simplex(goals: int, count: int) -> Floats:
    """Shares that sum to one, with the corners first and then each as far as can be from those before."""
    if goals == 2:
        share = np.r_[1, 0, np.linspace(1, 0, count)[1:-1]]
        return np.column_stack([share, 1 - share])
    pool = np.vstack([np.eye(goals), np.random.default_rng(0).dirichlet(np.full(goals, 0.7), 200 * count)])
    chosen, distances = [], np.full(len(pool), np.inf)
    for index in range(count):
        chosen.append(index if index < goals else int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(pool - pool[chosen[-1]], axis=1))
    return pool[chosen]


def _extent(problem: Problem, grid: Grid, ends: list[Point]) -> tuple[Floats, Floats]:
    """Each goal's best value, and its range."""
    costs, floors = np.array([end.costs for end in ends]), []
    for index, end in enumerate(ends):
        # What a solver can tell apart depends on how far the goal would move, as it may be zero at its optimum.
        plan = Transcription(dataclasses.replace(problem, system=alone(problem.system, index)), grid)
        plan.put(*end.guess)
        scaling.apply(
            plan, np.maximum(scaling.guessed_sizes(plan), np.r_[0 * problem.start, 1e-3 * _widths(problem), 0])
        )
        floors.append(1e-8 * plan.nlp.cost_scale * len(plan.step_rows) + 1e-12 * abs(end.costs[index]))
    ideal = costs.min(axis=0)
    for best in costs[(costs - ideal <= floors).all(axis=1)][:1]:
        raise _one_point(problem, best)
    return ideal, np.maximum(np.ptp(costs, axis=0), 1e4 * np.array(floors))


def _widths(problem: Problem) -> Floats:
    return np.nan_to_num(problem.upper - problem.lower, posinf=0)


def _one_point(problem: Problem, costs: Floats) -> SolverError:
    pairs = zip(goals_of(problem.model), np.where(np.abs(costs) < 1e-30, 0, costs), strict=True)
    values = listing(f"{goal.name} = {-cost if goal.maximize else cost:.6g}" for goal, cost in pairs)
    return SolverError(
        f"the front is one point, as the goals do not conflict: one plan is best for all ({values}). "
        "Check `minimize` against `maximize`, or remove `against`."
    )


def _costs(problem: Problem, grid: Grid, guess: Guess) -> tuple[Floats, Floats]:
    """Each goal's running total by node, and the goals."""
    totals, ends = [], []
    for index in range(len(goals_of(problem.model))):
        plan = Transcription(dataclasses.replace(problem, system=alone(problem.system, index)), grid)
        plan.put(*guess)
        steps, end = plan.costs()
        totals.append(np.append(0, np.cumsum(steps)))
        ends.append(steps.sum() + end)
    return np.column_stack(totals), np.array(ends)


def _unpriced(problem: Problem, grid: Grid, guess: Guess, stop_reason: str) -> Point:
    """Without the goals' weights there are no costates."""
    plan = Transcription(problem, grid)
    plan.put(*guess)
    scaling.apply(plan, scaling.guessed_sizes(plan))
    outcome = dataclasses.replace(evolution.stay_near(plan), status=stop_reason)
    outcome.multipliers[:], outcome.bound_multipliers[:] = np.nan, np.nan
    return Point(_costs(problem, grid, guess)[1], guess, plan.solved(outcome))


def _end(task: tuple[Problem, Grid, int, Guess | None]) -> Point | SolverError:
    problem, grid, index, guess = task
    single = dataclasses.replace(problem, system=alone(problem.system, index))
    solution = evolution.polished((single, grid, guess))
    if isinstance(solution, SolverError):
        return SolverError(f"for the goal {quote(goals_of(problem.model)[index].name)} alone, {solution}")
    t, nodes = solution.grid.t, grid.stretched(stretch := float(np.ptp(solution.grid.t) / np.ptp(grid.t))).node_times
    states = problem.rollout(grid.stretched(stretch), solution.controls[:-1])
    if len(nodes) == len(t) or not np.allclose(states[grid.row_nodes], solution.states):  # an unstable path drifts
        states = np.column_stack([np.interp(nodes, t, each) for each in solution.states.T])
    return _unpriced(problem, grid, Guess(states, solution.controls[:-1], stretch), solution.stop_reason)


def _solved(task: _Task) -> Point | None:
    """The optimum near the task's guess; else the guess, if that is feasible and no worse."""
    problem, grid, start, (n, m) = (
        task.problem,
        task.grid,
        task.start,
        (len(task.problem.start), len(task.problem.guess)),
    )
    totals, costs = _costs(problem, grid, start)
    level = np.full((grid.intervals, 1), LEVEL + (task.slopes * (costs - task.reference)).max())
    rough = problem.programs.may_jump or problem.programs.has_corners
    feasible = evolution.followed(problem, grid, start, "") is not None
    for warm in (True, False) if np.isfinite(costs).all() else ():
        plan = Transcription(scalarised(problem, task.weights, task.reference, task.slopes), grid)
        plan.put(np.hstack([start.states, totals]), np.hstack([start.controls, level]), start.stretch)
        least = np.concatenate([np.zeros(n), task.ranges, 0.01 * _widths(problem), [0, 0]])
        scaling.apply(plan, np.maximum(scaling.guessed_sizes(plan), least))
        outcome = (
            plan.nlp.solve(plan.optimizer(), evolution.stay_near(plan))
            if warm
            else solve_rescaling(plan, plan.optimizer())
        )
        guess = Guess(plan.states[:, :n], plan.controls[:, :m], plan.stretch)
        reached = _costs(problem, grid, guess)[1]
        if not (task.cost(reached) <= task.cost(costs) + 1e-8 or not feasible):
            continue
        if outcome.verdict == "solved":
            return Point(reached, guess, _in_own_terms(problem, plan, plan.solved(outcome), reached[0]))
        if rough and plan.breach() < 1e-8:
            return _unpriced(problem, grid, guess, outcome.status)
    return _unpriced(problem, grid, start, "no polish helped") if feasible and rough else None


def _in_own_terms(problem: Problem, plan: Transcription, solution: Solution, cost: float) -> Solution:
    """Prices are in units of the objective, with the other goals held."""
    n, m, objective = problem.programs.n, problem.programs.m, problem.programs.objective
    assert solution.multipliers is not None
    weight, added = solution.costates[-1, n], len(solution.states.T) - n
    written = len(objective.constraints) + len(objective.final)
    columns = [*range(written), *range(written + added, written + added + n)]
    return dataclasses.replace(
        solution,
        states=solution.states[:, :n],
        controls=solution.controls[:, :m],
        costates=problem.programs.sign * solution.costates[:, :n] / weight,
        hamiltonian_gradient=problem.programs.sign * solution.hamiltonian_gradient[:, :m] / weight,
        multipliers=solution.multipliers[:, columns] / weight,
        objective=problem.programs.sign * cost,
        switch_times=solution.switch_times[:m],
        doubts=direct.doubts(plan),
    )
