"""Model predictive control for a caller who keeps the clock: each window starts now, whenever that is.

One solver serves every window, as in `mpc`. The times, inputs and state are values that it reads.
"""

import dataclasses
import math

import numpy as np

from ssm.arrays import Floats
from ssm.errors import SolverError
from ssm.methods.control import direct, infinite
from ssm.methods.control.direct.transcription import Transcription
from ssm.methods.control.feedback.mpc import shifted
from ssm.methods.control.infinite.saddle import SteadyState
from ssm.methods.control.problem import Grid, Problem
from ssm.system.equations import CLOCK
from ssm.system.evaluation import evaluate


class Replanner:
    """Solved for a first window. A later one may be shorter, and then the leading intervals are frozen."""

    def __init__(
        self, problem: Problem, window: Grid, state: Floats, steady: SteadyState | None, *, ends: bool
    ) -> None:
        self.plan = plan = Transcription(dataclasses.replace(problem, start=state), window)
        self.limits = plan.nlp.row_lower.copy(), plan.nlp.row_upper.copy()
        self._release(0, ends=ends)
        self.outcome = direct.from_scratch(plan, infinite.linear_path(plan, state, steady.stepped) if steady else None)
        self.optimizer, self.frozen, self.first = plan.reoptimizer(), 0, window
        self.timed = 0 in problem.programs.cost.reads(CLOCK)
        self.cost_scale, self.weight = plan.nlp.cost_scale, self._weight(window.t)

    @property
    def controls(self) -> Floats:
        """Those to apply now."""
        controls: Floats = self.plan.controls[self.frozen]
        return controls

    def replan(self, window: Grid, state: Floats, *, ends: bool) -> bool:
        """Plan from the last plan. False if that finds none."""
        plan, nlp = self.plan, self.plan.nlp
        if (frozen := self.first.intervals - window.intervals) < 0:
            return False
        previous = self.outcome if frozen else shifted(plan, self.outcome)
        t = np.append(window.t[0] - np.arange(frozen, 0, -1) * (self.first.t[1] - self.first.t[0]), window.t)
        inputs = np.vstack([np.repeat(window.inputs[:1], frozen, axis=0), window.inputs])
        plan.nominal = whole = Grid(t, self.first.steps, inputs)
        nlp.values = values = previous.values.copy()
        nlp.lower[plan.controls_at], nlp.upper[plan.controls_at] = plan.bounds
        nlp.lower[plan.states_at], nlp.upper[plan.states_at] = plan.problem.state_lower, plan.problem.state_upper
        nlp.lower[plan.slacks_at], nlp.upper[plan.slacks_at] = 0, np.inf
        now = whole.row_nodes[frozen]
        values[plan.origin_at], values[plan.knots_at], values[plan.inputs_at] = t[0], t - t[0], inputs
        values[plan.states_at[now]] = state
        past = np.concatenate([plan.states_at[: now + 1], plan.controls_at[:frozen], plan.slacks_at[:now]], axis=None)
        nlp.lower[past] = nlp.upper[past] = values[past]
        self._release(now, ends=ends)
        # A discount would otherwise shrink the cost below the solver's tolerance.
        if self.timed and 0 < self.weight < math.inf:
            if not (weight := self._weight(window.t)) > 1e-250 * self.weight:
                raise SolverError("by now the discount leaves nothing of the objective. Set `time.end: infinite`.")
            nlp.cost_scale = self.cost_scale * 10.0 ** round(math.log10(weight / self.weight))
        outcome = nlp.solve(self.optimizer, previous)
        if outcome.verdict == "solved":
            self.outcome, self.frozen = outcome, frozen
        return outcome.verdict == "solved"

    def _release(self, nodes: int, *, ends: bool) -> None:
        """Nothing is required of the steps that are past, nor of a window's last state unless it is the end."""
        plan, nlp = self.plan, self.plan.nlp
        nlp.row_lower[:], nlp.row_upper[:] = self.limits
        for rows in (plan.step_rows[:nodes], plan.pure_rows[:nodes], plan.final_rows[: 0 if ends else None]):
            nlp.row_lower[rows], nlp.row_upper[rows] = -np.inf, np.inf

    def _weight(self, t: Floats) -> float:
        """The size of the cost at these times, at one point off the first plan."""
        problem, nlp = self.plan.problem, self.plan.nlp
        states = np.tile((problem.start + 0.137 * nlp.scale[self.plan.states_at[0]])[:, None], len(t))
        controls = np.clip(problem.guess + 0.291 * self.plan.control_scale, problem.lower, problem.upper)
        known = problem.known(self.first.inputs[0], controls, t)
        return float(np.abs(evaluate(problem.programs.cost, states, known, states)[0]).max())
