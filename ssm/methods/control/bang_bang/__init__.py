"""The method `bang-bang`: the best controls that only take the values of their bounds."""

import numpy as np

from ssm import progress
from ssm.arrays import Flags
from ssm.errors import SolverError
from ssm.graph.nodes import Graph
from ssm.graph.program import Program
from ssm.methods.control import constraints, direct
from ssm.methods.control.bang_bang import switching
from ssm.methods.control.bang_bang.rounding import dive, outer_convexification, rounded_plan, shares_of, widths_of
from ssm.methods.control.direct.transcription import Transcription
from ssm.methods.control.nlp import side_by_side
from ssm.methods.control.problem import Grid, Problem, Solution
from ssm.methods.control.programs import split

# The search is limited by its work and not by the clock, so that a rerun gives the same answer.
_WORK = 80_000  # nodes of the search tree, times the unknowns and a fixed overhead
_FEWEST_NODES = 20
_MET = 1e-7  # of a constraint's scale


def solve(problem: Problem, grid: Grid, switches: int | None) -> Solution:
    unrestricted, _ = direct.optimum(problem, grid)
    relaxed = outer_convexification(unrestricted)
    if switches is not None and problem.continuous:
        plan, outcome = switching.optimum(relaxed, switches)
        solution = plan.solved(outcome)
    else:
        plan, solution = _on_grid(relaxed, switches)
    # Switches between the grid's times can beat the best plan on it, and are open to an unrestricted control too.
    sign = problem.programs.sign
    solution.unrestricted_objective = sign * min(unrestricted.cost, sign * solution.objective)
    solution.doubts += direct.doubts(plan)
    return solution


def _on_grid(relaxed: Transcription, switches: int | None) -> tuple[Transcription, Solution]:
    progress.report("branching")
    problem, plan = relaxed.problem, _integer_plan(relaxed, switches)
    nlp = plan.nlp
    whole = np.isin(np.arange(len(nlp.values)), plan.controls_at[np.less(*plan.bounds)])
    start = nlp.values.copy()
    nodes = max(_WORK // (int(nlp.free.sum()) + 20), _FEWEST_NODES)
    # Rounding gives a plan to beat, which prunes the search.
    rounded = rounded_plan(relaxed, switches)
    candidates = [(rounded, relaxed.stretch)]
    if switches is None and (careful := dive(relaxed, nodes)):
        candidates.append((shares_of(careful) > 0.5, careful.stretch))
    costs = [_follow(plan, *each) for each in candidates]
    nlp.values = start
    outcome = problem.backend.branch_and_bound(nlp, whole, nodes, min(costs))
    nlp.values = outcome.values.copy()
    candidates.append((shares_of(plan) > 0.5, plan.stretch))
    costs.append(_follow(plan, *candidates[-1]))
    proven = outcome.verdict in ("solved", "infeasible")
    if min(costs) == np.inf:
        raise _nothing_found(plan, rounded, relaxed.stretch, proven=proven)
    _follow(plan, *candidates[np.argmin(costs)])
    solution = plan.solution(
        plan.held_multipliers(), f"{outcome.solver}: search complete" if proven else outcome.status
    )
    if not proven:
        remedy = "`switches`, or fewer `intervals`" if problem.continuous else "a shorter horizon"
        solution.doubts.append(
            f"The search stopped before it proved this plan the best ({outcome.status}). A better one can gain no "
            f"more than the loss against the unrestricted optimum. For a finished search, use {remedy}."
        )
    return plan, solution


def _integer_plan(relaxed: Transcription, switches: int | None) -> Transcription:
    """The relaxed optimum, scaled so that each control's bounds are 0 and 1."""
    plan = relaxed.copy()
    nlp, width = plan.nlp, widths_of(plan)
    nlp.offset[plan.controls_at], nlp.scale[plan.controls_at] = plan.bounds[0], width
    if switches is not None:
        # A running count rises by at least one at each switch, and may not pass the limit.
        shape = plan.controls_at.shape
        counts = nlp.add(np.zeros(shape), np.arange(shape[0])[:, None] > 0, 0, switches)
        graph = Graph()
        [[*before, so_far], [*after, count]] = split(graph, 4, 4)
        change = (after[0] - after[1]) / after[2] - (before[0] - before[1]) / before[2]
        rule = Program.of([graph.zero, so_far + change - count, so_far - change - count])
        parts = np.stack([plan.controls_at, nlp.add(plan.bounds[0]), nlp.add(width), counts], axis=2)
        nlp.require(rule, side_by_side(parts[:-1].reshape(-1, 4), parts[1:].reshape(-1, 4)), equal=False)
    return plan


def _follow(plan: Transcription, high: Flags, stretch: float) -> float:
    """Put the path under these controls into the plan. Returns its cost, which is infinite if it is not allowed."""
    problem = plan.problem
    controls = np.where(high, *plan.bounds[::-1])
    plan.put(problem.rollout(plan.nominal.stretched(stretch), controls), controls, stretch)
    cost = plan.nlp.evaluate()[0]
    return cost if np.isfinite(cost) and plan.breach() <= _MET else np.inf


def _nothing_found(plan: Transcription, rounded: Flags, stretch: float, *, proven: bool) -> SolverError:
    _follow(plan, rounded, stretch)
    amount, phrase = constraints.worst(plan.problem, plan.grid, plan.excesses())
    cause = "the problem looks infeasible" if proven else "the search ended without a feasible plan"
    nearest = f"breaks {phrase}" if amount else "makes the objective or the dynamics undefined"
    remedy = "Give `switches`, which frees their times from the grid" if plan.problem.continuous else "Loosen it"
    return SolverError(
        f"{cause} for controls that stay on their bounds. The plan nearest to the unrestricted optimum {nearest}. "
        f"{remedy}, or use the method direct."
    )
