"""Why a solver found no plan, in words."""

import numpy as np

from ssm.errors import SolverError, quote
from ssm.methods.control import constraints
from ssm.methods.control.direct.transcription import Transcription
from ssm.methods.control.nlp import Outcome

_CAUSES = {
    "infeasible": (
        "the problem looks infeasible",
        "Loosen it, widen the controls' bounds or allow more time. If it can be met, try another `guess`.",
    ),
    "undefined": (
        "the equations or their derivatives are undefined where the solver went",
        "Give states and controls a `min` or `max` that keeps them where the equations hold, or another `guess`.",
    ),
    "unfinished": (
        "the solver did not converge",
        "Try another `guess`, or bounds that keep the states and controls where the equations are smooth.",
    ),
}
_CORNERS = (
    "The solver cannot stop on a corner of abs, min or max. In place of a cost abs(a), use a new control s "
    'with the constraints ["s >= a", "s >= -a"]; or use a smooth function.'
)


def failure(plan: Transcription, outcome: Outcome) -> SolverError:
    """The error for a solver that stopped at the plan's values."""
    if outcome.verdict == "diverged":
        cause = f"the problem looks unbounded: the objective keeps improving as {_largest(plan)}"
        remedy = "Add a `min`, a `max` or a constraint, and check `minimize` against `maximize`."
    else:
        cause, remedy = _CAUSES[outcome.verdict]
    if outcome.verdict == "unfinished" and plan.problem.programs.has_corners:
        remedy = _CORNERS
    return SolverError(f"{cause} ({outcome.status}). {_worst(plan)} {remedy}")


def _largest(plan: Transcription) -> str:
    model, nlp = plan.problem.model, plan.nlp
    subjects = [
        *((f"the control {quote(name)}", at) for name, at in zip(model.control_names, plan.controls_at.T, strict=True)),
        *((f"the state {quote(name)}", at) for name, at in zip(model.state_names, plan.states_at.T, strict=True)),
    ]
    if plan.stretch > 1e3:
        return f"the end moves out to {plan.grid.t[-1]:.3g}"
    peaks = [nlp.values[at[np.abs(nlp.values[at]).argmax()]] for _, at in subjects]
    # A control that runs away is the cause, and the states only follow.
    index = int(np.abs(peaks[: len(model.controls)]).argmax())
    index = index if abs(peaks[index]) > 1e6 else int(np.abs(peaks).argmax())
    return f"{subjects[index][0]} reaches {peaks[index]:.3g}"


def _worst(plan: Transcription) -> str:
    """A solver may spread a shortfall over the dynamics, so its controls are tried on the true ones first."""
    problem, grid, controls, nlp = plan.problem, plan.grid, plan.controls, plan.nlp
    for states in (problem.rollout(grid, controls), plan.states):
        excess = constraints.excesses(problem, grid, states[None], controls[None])[0]
        if np.isinf(nlp.row_upper[plan.final_rows]).any():  # as in a window of mpc that stops short of the end
            excess[:, -len(plan.final_rows) :] = 0
        amount, phrase = constraints.worst(problem, grid, excess)
        if amount > 1e-12 * nlp.row_scale.min():
            return f"The worst violation is of {phrase}."
    misses = np.nan_to_num(plan.misses(), nan=np.inf, posinf=np.inf)
    relative = misses / np.maximum(nlp.scale[plan.states_at[1:]], np.abs(plan.states[1:]))
    if not relative.max() > 1e-8:
        return "No constraint is violated."
    step, index = np.unravel_index(relative.argmax(), misses.shape)
    return (
        f"The worst violation is of the dynamics of {quote(problem.model.state_names[index])}, "
        f"missed by {misses[step, index]:.3g} at {grid.when(grid.node_times[step])}."
    )


def undefined_start(plan: Transcription) -> SolverError:
    """The error for a plan whose first guess cannot be evaluated."""
    programs, grid = plan.problem.programs, plan.grid
    dynamics = [f"the dynamics of {quote(name)}" for name in plan.problem.model.state_names]
    mixed, pure, final = (
        [f"the constraint {quote(each.text)}" for each in group]
        for group in (programs.mixed, programs.pure, programs.final)
    )
    subjects = ["the objective", *dynamics, *mixed], ["", *pure], ["the terminal term", *final]
    labels = dict(zip(programs.stages, subjects, strict=True))
    what = "the objective"
    for block in reversed(plan.nlp.blocks):
        for copy, result in np.argwhere(~np.isfinite(block.results(plan.nlp.values)))[:1]:
            node = np.flatnonzero(plan.states_at[:, 0] == block.at[copy, 0])[0]
            what = f"{labels[block.program][result]} at {grid.when(grid.node_times[node])}"
    return SolverError(
        f"cannot start: with the controls at their `guess`, or at any other constant tried, {what} is not finite. "
        "Give each control a `guess` at which the equations hold."
    )
