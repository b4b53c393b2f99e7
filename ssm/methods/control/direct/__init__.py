"""The method `direct`: solve the transcription, from a first guess and in scales found on the way.

On guesses and scaling, see Betts (2010), Practical Methods for Optimal Control, chapter 4.
"""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from ssm import progress
from ssm.arrays import Floats
from ssm.errors import SolverError, quote
from ssm.methods.control import constraints
from ssm.methods.control.direct import failures, scaling
from ssm.methods.control.direct.rescaling import solve_rescaling
from ssm.methods.control.direct.transcription import SHORTEST_STRETCH, Transcription
from ssm.methods.control.nlp import NLP, Optimizer, Outcome
from ssm.methods.control.problem import Grid, Guess, Problem, Solution, steps_within
from ssm.system.evaluation import advance
from ssm.system.stepping.discontinuities import missed_switches

MAY_JUMP = (
    "`where`, `sign` or a comparison depends on a state or control. The solver follows slopes, so if the value jumps "
    "there, a better plan may lie across the jump. The method evolution looks there."
)
_STARTS = 3
_SHORTENING = 5
_MOST_STEPS_PER_INTERVAL = 64
_COARSE = 0.01  # the error of one step, as a share of the state's size, at which a run warns


def solve(problem: Problem, grid: Grid, guess: Guess | None = None) -> Solution:
    plan, outcome = optimum(problem, grid, guess)
    solution = plan.solved(outcome)
    solution.doubts += doubts(plan)
    return solution


def optimum(problem: Problem, grid: Grid, guess: Guess | None = None) -> tuple[Transcription, Outcome]:
    progress.report("optimising")
    plan = Transcription(problem, grid)
    require_feasible_start(plan)
    outcome = from_scratch(plan, guess)
    if problem.programs.objective.free_end:
        # A later end has stretched the steps, which may not be longer than the spec says.
        steps = steps_within(np.diff(plan.grid.t), problem.model.time.step * 1.001).max()
        if steps > grid.steps[0]:
            finer = dataclasses.replace(grid, steps=np.full(grid.intervals, min(steps, _MOST_STEPS_PER_INTERVAL)))
            rough, plan = plan, Transcription(problem, finer)
            plan.put(rough.states_on(finer), rough.controls, rough.stretch)
            scaling.apply(plan, scaling.sizes(rough))
            outcome = solve_rescaling(plan, plan.optimizer())
            if outcome.verdict != "solved":
                raise failures.failure(plan, outcome)
    return plan, outcome


def require_feasible_start(plan: Transcription) -> None:
    """No control can mend a constraint on the state alone that is broken from the start."""
    problem, programs = plan.problem, plan.problem.programs
    if not programs.pure:
        return
    excess = plan.excesses()[:1]
    first = 2 * (programs.n + programs.m) + len(programs.mixed)
    excess[:, :first] = 0
    amount, phrase = constraints.worst(problem, plan.grid, excess)
    if amount > 1e-12 * np.abs(problem.start).max():
        raise SolverError(f"the problem is infeasible: the initial state breaks {phrase}.")


def from_scratch(plan: Transcription, guess: Guess | None = None) -> Outcome:
    """Leave the optimum in the plan, or raise. `guess` is the states and controls to try first."""
    optimizer, free_end = plan.optimizer(), plan.problem.programs.objective.free_end
    solved: list[tuple[float, NLP, Outcome]] = []
    error = None
    for _ in itertools.islice(_starts(plan, guess), _STARTS):
        scaling.apply(plan, scaling.guessed_sizes(plan))
        _perturb(plan)
        outcome = (_shortened if free_end else solve_rescaling)(plan, optimizer)
        if outcome.verdict == "diverged":
            raise failures.failure(plan, outcome)
        if outcome.verdict != "solved":
            error = error or failures.failure(plan, outcome)
        elif not free_end:
            return outcome
        else:
            # Any detour to the goal is a local optimum, so every start gets its turn.
            solved.append((plan.nlp.evaluate()[0], plan.nlp.copy(), outcome))
    if solved:
        _, plan.nlp, outcome = min(solved, key=lambda each: each[0])
        return outcome
    if error is None:
        plan.put(np.tile(plan.problem.start, (len(plan.at), 1)), plan.problem.guess)
    raise error or failures.undefined_start(plan)


def _shortened(plan: Transcription, optimizer: Optimizer) -> Outcome:
    """Let a free end come nearer by stages. A solver that leaps to the start finds that no control matters there."""
    floor = plan.stretch
    while True:
        floor = plan.nlp.lower[plan.stretch_at] = max(floor / _SHORTENING, SHORTEST_STRETCH)
        outcome = solve_rescaling(plan, optimizer)
        if plan.stretch > 1.01 * floor or floor == SHORTEST_STRETCH or outcome.verdict == "diverged":
            plan.nlp.lower[plan.stretch_at] = SHORTEST_STRETCH
            return outcome


def _starts(plan: Transcription, guess: Guess | None) -> Iterator[None]:
    """Put one first guess after another into the plan, skipping those at which something is undefined."""
    problem = plan.problem
    if guess:
        plan.put(*guess)
        if _defined(plan):
            yield
    still = np.tile(problem.start, (len(plan.at), 1))
    for constant in _constant_controls(problem):
        controls = np.clip(constant, *plan.bounds)
        moving = problem.rollout(plan.nominal, controls, confined=True)
        explodes = np.abs(moving).max() > 1e4 * np.abs(moving[: 1 + max(len(moving) // 4, 1)]).max()
        guesses = [still, moving] if explodes else [moving, still]
        for states in guesses[: 1 if np.array_equal(moving, still) else 2]:
            plan.put(states, controls)
            if _defined(plan):
                yield


def _constant_controls(problem: Problem) -> Iterator[Floats]:
    yield problem.guess
    boxed = np.isfinite(problem.upper - problem.lower)
    lower, width = np.where(boxed, problem.lower, 0), np.where(boxed, problem.upper - problem.lower, 0)
    for share, distance in ((0.1, 1e-2), (1e-2, 1), (1e-3, 1e-4), (1e-5, 1e3), (1e-7, 1e6), (1e-9, 1e-8)):
        for side in (1, -1):
            moved = problem.guess + side * distance
            moved = np.where((problem.lower < moved) & (moved < problem.upper), moved, 2 * problem.guess - moved)
            yield np.where(boxed, lower + width * (share if side > 0 else 1 - share), moved)


def _defined(plan: Transcription) -> bool:
    cost, rows = plan.nlp.evaluate()
    return bool(np.isfinite(cost) and np.isfinite(rows).all())


def _perturb(plan: Transcription) -> None:
    """A guess such as zero is often a stationary point, at which a solver would stop even if it is the worst."""
    before = plan.controls
    ripple = 1e-3 * plan.control_scale * (1 + np.sin(np.arange(before.size)).reshape(before.shape) / 2)
    plan.nlp.values[plan.controls_at] = np.clip(before + ripple, *plan.bounds)
    if not _defined(plan):
        plan.nlp.values[plan.controls_at] = before


def doubts(plan: Transcription) -> list[str]:
    """Reasons to distrust a solution of the transcription as one of the problem."""
    problem, found = plan.problem, []
    if plan.stretch < 100 * SHORTEST_STRETCH:
        found.append("The best end is the start itself. Check the `final` constraints and the objective's sign.")
    if problem.programs.may_jump:
        found.append(MAY_JUMP)
    if problem.continuous:
        # An optimiser will exploit an integrator's error, so compare each step with two of half its length.
        states = plan.states
        signals, parameters, (t, dt) = plan.known(np.arange(len(states) - 1))
        found += missed_switches(problem.system, np.reshape(signals, (-1, len(t))), parameters, t, dt)
        halfway = advance(problem.system, states[:-1].T, (signals, parameters, (t, dt / 2)))
        error = np.abs(advance(problem.system, halfway, (signals, parameters, (t + dt / 2, dt / 2))).T - states[1:])
        size = np.maximum(np.abs(states).max(axis=0), plan.nlp.scale[plan.states_at[0]])
        shares = np.nan_to_num(error).max(axis=0) / size
        if shares.max() > _COARSE:
            name = quote(problem.model.state_names[shares.argmax()])
            remedy = "Use a shorter `time.step`, or 'scheme: adaptive'."
            found.append(f"One step of {name} errs by {shares.max():.0%} of its size. {remedy}")
    return found
