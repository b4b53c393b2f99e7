"""The method `evolution`: a global search over the controls by single shooting, which `direct` then polishes.

A member is a point of the unit cube, which gives each control's share of its range on each piece of the horizon. The
backend breeds them: by differential evolution (Storn and Price, 1997), or by NSGA-II for several goals (Deb, Pratap,
Agarwal and Meyarivan, 2002). Feasible members beat infeasible ones.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ssm import parallel
from ssm.arrays import Floats
from ssm.errors import SolverError
from ssm.graph.nodes import Graph, Node
from ssm.graph.program import Program
from ssm.methods.control import direct
from ssm.methods.control.direct import scaling
from ssm.methods.control.direct.transcription import Transcription
from ssm.methods.control.goals import alone
from ssm.methods.control.nlp import Outcome, inline
from ssm.methods.control.problem import Grid, Guess, Problem, Solution
from ssm.methods.control.programs import programs_of
from ssm.methods.inversion import forward
from ssm.registry import load_backend
from ssm.system.equations import CLOCK, EXTRA, PARAMETER, SIGNAL, STATE
from ssm.system.system import System

Spread = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]  # a function of each task, maybe on workers

_ISLANDS = 3  # searches that never meet, and so may settle on different optima
_MOST_UNKNOWNS = 24  # where the problem is smooth, the polish finds the detail
_ON_BOUND = 0.15  # of a coordinate at each end, as optimal controls so often lie just on a bound
_STRETCHES = 0.1, 3.0  # of a free end
_SLACK = 0.02  # of an equality's typical miss: no random search meets one exactly
_MET = 1e-7  # of a constraint's scale


class Members(NamedTuple):
    points: Floats
    costs: Floats  # (count, goals)
    excess: Floats  # zero if a member is feasible
    settled: bool  # false if the search ran out of generations


@dataclass(frozen=True)
class Search:
    """Plain data, which can be sent to a worker."""

    problem: Problem
    grid: Grid
    seed: int
    population: int | None
    generations: int
    seeded: Floats | None = None  # members to go on from, to a tight tolerance

    @functools.cached_property
    def genes(self) -> Any:
        """(intervals, m): the coordinate that sets each control."""
        programs, count = self.problem.programs, self.grid.intervals
        pieces = count if programs.may_jump or programs.has_corners else max(_MOST_UNKNOWNS // programs.m, 6)
        piece = np.arange(count)[:, None] * min(pieces, count) // count * ~programs.constant
        return np.unique(piece * programs.m + np.arange(programs.m), return_inverse=True)[1].reshape(count, -1)

    @property
    def size(self) -> int:
        return int(self.genes.max()) + 1 + self.problem.programs.objective.free_end

    def decoded(self, points: Floats) -> tuple[Floats, Floats]:
        """The controls (count, intervals, m) and the stretches of time."""
        (lower, upper), (least, most) = self.problem.bounds_on(self.grid), _STRETCHES
        stretches = least * (most / least) ** points[:, -1]
        shares = np.clip((points[:, self.genes] - _ON_BOUND) / (1 - 2 * _ON_BOUND), 0, 1)
        free_end = self.problem.programs.objective.free_end
        return lower + shares * (upper - lower), stretches if free_end else np.ones(len(points))

    def guess(self, point: Floats) -> Guess:
        [controls], [stretch] = self.decoded(point[None])
        return Guess(self.problem.rollout(self.grid.stretched(stretch), controls), controls, float(stretch))


def islands(search: Search, spread: Spread) -> list[Members]:
    seeds = parallel.item_seeds(search.seed, range(_ISLANDS)).tolist()
    tasks = [Search(search.problem, search.grid, seed, search.population, search.generations) for seed in seeds]
    return spread(explored, tasks)


def explored(search: Search) -> Members:
    """The last generation, with the best first."""
    problem, random, goals = (
        search.problem,
        np.random.default_rng(search.seed),
        1 + len(search.problem.programs.objective.against),
    )
    recurrence, count = _recurrence(problem.system), search.population or int(np.clip(3 * search.size, 30, 100))
    wanted = np.zeros((len(search.grid.t), recurrence.report.size), dtype=bool)
    wanted[-1] = True
    solve = forward.solver(recurrence, problem.timeline(search.grid), wanted)
    shared = np.concatenate(
        [problem.parameters, problem.start, problem.state_lower, problem.state_upper, search.grid.t[:1]]
    )

    def simulated(points: Floats) -> Floats:
        controls, stretches = search.decoded(points)
        values, _ = solve(
            np.vstack([np.tile(shared[:, None], len(points)), stretches, controls.reshape(len(points), -1).T])
        )
        return values.T

    # Half the first members wander about a level of their own, as independent draws would all have the same mean.
    first, owners = random.random((count, search.size)), np.zeros(search.size, dtype=np.int64)
    owners[search.genes] = np.arange(len(problem.guess))
    levels = random.random((count, len(problem.guess)))[:, owners]
    first[::2] = np.abs(1 - np.abs(1 - levels - 0.4 * (first - 0.5)))[::2]
    first = first if search.seeded is None else search.seeded
    values = simulated(first)
    if not (defined := np.isfinite(values).all(axis=1)).any():
        return Members(first, values[:, :goals], np.full(len(first), np.inf), True)
    # The backend's tolerances are absolute, so costs and excesses come in units of their first spread.
    origin = np.append(values[defined, :goals].min(axis=0), np.zeros(values.shape[1] - goals))
    gaps = np.maximum(values[defined] - origin, 0)
    unit = np.array([np.quantile(each[each > 0], 0.25) if each.any() else 1.0 for each in gaps.T])
    programs = problem.programs
    equal = np.array(
        [each.equality for each in (*programs.mixed, *programs.pure)]
        + [False] * programs.n
        + [each.equality for each in programs.final]
    )

    def score(points: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            scaled = (simulated(points) - origin) / unit
            excess = np.maximum(scaled[:, goals:] - _SLACK * equal * (search.seeded is None), 0).sum(axis=1)
        failed = ~np.isfinite(scaled).all(axis=1)
        return np.where(failed[:, None], 1e100, scaled[:, :goals]), np.where(failed, 1e100, excess)

    backend, tolerance = load_backend("pymoo", "explore", "search"), 1e-3 if search.seeded is None else 1e-7
    points, settled = backend.explore(score, first, random, search.generations, tolerance)
    costs, excess = score(points)
    order = np.lexsort((costs[:, 0], excess))
    return Members(
        points[order],
        (origin[:goals] + unit[:goals] * costs)[order],
        np.where(excess < 1e100, excess, np.inf)[order],
        settled,
    )


def solve(search: Search, spread: Spread) -> Solution:
    problem, grid, found = search.problem, search.grid, islands(search, spread)
    guesses: list[Guess | None] = [search.guess(each.points[0]) for each in found if np.isfinite(each.excess[0])]
    results = spread(polished, [(problem, grid, guess) for guess in guesses or [None]])
    plans, settled = [each for each in results if isinstance(each, Solution)], all(each.settled for each in found)
    if guesses and (problem.programs.may_jump or problem.programs.has_corners or not plans):
        # Slopes cannot finish such a problem, so the islands' better members go on together.
        seeded = np.vstack([each.points[: -(-len(each.points) // _ISLANDS)] for each in found])
        last = explored(Search(problem, grid, search.seed, None, search.generations, seeded))
        results.append(polished((problem, grid, search.guess(last.points[0]))))
        plans, settled = [each for each in results if isinstance(each, Solution)], last.settled
    if not plans:
        raise results[-1]
    best = min(plans, key=lambda each: problem.programs.sign * each.objective)
    best.doubts = [each for each in best.doubts if each != direct.MAY_JUMP]
    best.stop_reason = f"differential evolution, then {best.stop_reason}"
    exact = any(each.equality for each in (*problem.programs.objective.constraints, *problem.programs.final))
    if exact and best.multipliers is None:
        best.doubts.append(
            "The polish did not converge, and a search follows an equality poorly, so a better plan may lie near."
        )
    if not settled:
        best.doubts.append("The search ran out of generations, so a better plan may exist. Raise `generations`.")
    return best


def polished(task: tuple[Problem, Grid, Guess | None]) -> Solution | SolverError:
    """The optimum near a guess, or the guess itself if no solver improves on it. A failure is returned, not raised."""
    problem, grid, guess = task
    sign, plans, smooth = problem.programs.sign, list[Solution](), True
    if guess is not None:
        # A cold start moves off the bounds, and may leave the basin.
        plan = Transcription(problem, grid)
        plan.put(*guess)
        scaling.apply(plan, scaling.guessed_sizes(plan))
        outcome = plan.nlp.solve(plan.optimizer(), stay_near(plan))
        near, smooth = Guess(plan.states, plan.controls, plan.stretch), outcome.verdict == "solved"
        tried = followed(problem, grid, guess, "no polish helped"), followed(problem, grid, near, outcome.status)
        plans, guess = sorted(filter(None, tried), key=lambda each: sign * each.objective), near if smooth else guess
    if plans and not smooth:
        return plans[0]
    try:
        solution = direct.solve(problem, grid, guess)
    except SolverError as fault:
        return plans[0] if plans else fault.with_traceback(None)
    worse = plans and sign * (solution.objective - plans[0].objective) > 1e-7 * abs(plans[0].objective) + 1e-12
    return plans[0] if worse else solution


def stay_near(plan: Transcription) -> Outcome:
    """A warm start without multipliers."""
    return Outcome("solved", "", plan.nlp.values, np.zeros(len(plan.nlp.row_scale)), np.zeros(len(plan.nlp.values)))


def followed(problem: Problem, grid: Grid, guess: Guess, stop_reason: str) -> Solution | None:
    """The path under these controls, if it is feasible. Its costates are those with the controls held."""
    plan = Transcription(problem, grid)
    plan.put(problem.rollout(grid.stretched(guess.stretch), guess.controls), guess.controls, guess.stretch)
    if not (np.isfinite(plan.states).all() and np.isfinite(plan.cost)):
        return None
    scaling.apply(plan, scaling.guessed_sizes(plan))
    if not plan.breach() <= _MET:
        return None
    solution = plan.solution(plan.held_multipliers(), stop_reason)
    solution.doubts += direct.doubts(plan)
    return solution


@functools.lru_cache(maxsize=8)
def _recurrence(system: System) -> forward.Recurrence:
    """Its state is the model's, each goal so far, and the largest excess of each path constraint and state's bounds.

    Its parameters are the model's, the start, the states' bounds, the first time, the stretch, and a row's controls.
    """
    graph, programs, model = Graph(), programs_of(system, "finite"), system.equations.model
    goals = [programs_of(alone(system, index), "finite") for index in range(1 + len(programs.objective.against))]
    n, count, path = programs.n, programs.parameter_count, [*programs.mixed, *programs.pure]
    state, given = (
        graph.argument(STATE, 2 * n + len(goals) + len(path)),
        graph.argument(PARAMETER, count + 3 * n + 2 + programs.m),
    )
    start, lower, upper = (given[count + i * n : count + (i + 1) * n] for i in range(3))
    origin, stretch, *controls = given[count + 3 * n :]
    x, totals, worst = state[:n], state[n : n + len(goals)], state[n + len(goals) :]
    t, dt = graph.argument(CLOCK, 2)
    if programs.objective.free_end:
        t, dt = origin + stretch * (t - origin), stretch * dt
    signals, nominal = [*graph.argument(SIGNAL, len(model.inputs)), *controls], graph.constant(model.time.step)

    def call(program: Program, at: list[Node], clock: list[Node], extra: Sequence[Node] = ()) -> list[Node]:
        return inline(graph, program, at, signals, given, clock, extra)

    def sized(excesses: list[Node], kinds: Sequence[Any]) -> list[Node]:
        return [graph.apply("abs", a) if kind.equality else a for a, kind in zip(excesses, kinds, strict=True)]

    moved = call(system.step, x, [t, dt], graph.argument(EXTRA, n))
    reached, mixed = moved[:n], len(programs.mixed)
    inside = [
        graph.apply("min", graph.apply("max", a, low), high) for a, low, high in zip(reached, lower, upper, strict=True)
    ]
    excesses = call(programs.path, x, [t, nominal])[:mixed] + call(programs.path, inside, [t + dt, nominal])[mixed:]
    excesses = sized(excesses, path) + [graph.apply("abs", a - b) for a, b in zip(reached, inside, strict=True)]
    costs = [call(goal.cost, x, [t, dt], reached)[0] for goal in goals]
    for place, price in zip(programs.soft_places.tolist(), call(programs.prices, x, [t, nominal]), strict=True):
        costs[0] += price * graph.apply("max", excesses[place], 0) * (dt if model.time.continuous else 1)
        excesses[place] = graph.zero
    step = [
        *inside,
        *(total + cost for total, cost in zip(totals, costs, strict=True)),
        *(graph.apply("max", a, b) for a, b in zip(worst, excesses, strict=True)),
        *(moved if system.implicit else ()),
    ]
    ends = [call(goal.end, x, [t, nominal]) for goal in goals]
    report = [*(a + end[0] for a, end in zip(totals, ends, strict=True)), *worst, *sized(ends[0][1:], programs.final)]
    return forward.Recurrence(
        Program.of(start + [graph.zero] * (len(state) - n)),
        Program.of(step),
        Program.of(report),
        unknowns=n * system.implicit,
        parameters=len(given),
        varying=tuple(range(count + 3 * n + 1, len(given))),
        nominal_step=model.time.step,
        by_row=programs.m,
    )
