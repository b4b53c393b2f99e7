"""`lqr` and `mpc` for an online filter: from the options, the time and an estimate to the controls."""

import math
from typing import NamedTuple

import numpy as np

from ssm.arrays import Floats
from ssm.data.alignment.clock import TOLERANCE
from ssm.errors import SolverError, quote
from ssm.methods.control import direct, infinite
from ssm.methods.control.feedback.lqr import LinearRule
from ssm.methods.control.feedback.mpc import LONGEST
from ssm.methods.control.feedback.replanning import Replanner
from ssm.methods.control.problem import Grid, Problem, steps_within
from ssm.system.evaluation import wrap
from ssm.verbs.control.horizon import grid_of, require_room
from ssm.verbs.control.regulator import regulator
from ssm.verbs.control.steady import steady_state
from ssm.verbs.job import Job


class Now(NamedTuple):
    t: float
    inputs: Floats  # (rows, inputs), by interval from now. The last row holds from then on


class Steering:
    """What is designed once. The horizon runs from `start` to `end`, which may be infinite, in strides of t."""

    def __init__(self, job: Job, now: Now, start: float, end: float, stride: float) -> None:
        model, options = job.model, job.options
        self.job, self.end, self.stride = job, end, stride
        if options["intervals"] and model.time.continuous and end < math.inf:
            self.stride = (end - start) / options["intervals"]
        self.steps = int(steps_within(np.array(self.stride), model.time.step)) if model.time.continuous else 1
        # Where bounds move, their range over the horizon sets the guess.
        whole = grid_of(job) if model.time.infinite else self._window(now, 1 if end == math.inf else None)
        self.problem = problem = Problem.of(model, whole, options["solver"])
        self.steady = steady_state(job, problem, whole) if model.time.infinite or options["about"] == "steady" else None
        self.lookahead, self.latest = options["lookahead"], math.inf
        if options["method"] == "mpc" and self.steady:
            # From then on only the discount changes, which changes no plan.
            self.problem, self.latest = infinite.with_tail(problem, self.steady), self.steady.discount.since
            still = max(round((self.latest - now.t) / self.stride), 0)
            self.lookahead = self.lookahead or min(still + infinite.lookahead(self.problem, self.steady), LONGEST)
        if options["method"] == "mpc" and end == math.inf and not self.lookahead:
            raise job.error("lookahead", "the spec has no `time.end`, so say how many steps mpc should plan ahead.")
        self._planner: Replanner | None = None
        self._rule: tuple[LinearRule, Grid] | None = None

    def unwrapped(self, state: Floats, near: Floats | None) -> Floats:
        """Angles on the turn nearest to the last state, as neither a rule nor an objective expects them to jump."""
        near, angles = self.problem.start if near is None else near, self.problem.system.state_angles
        return np.where(angles, near + wrap(state - near, angles), state) if angles.any() else state

    def controls(self, now: Now, state: Floats) -> Floats:
        return self._planned(now, state) if self.job.options["method"] == "mpc" else self._regulated(now, state)

    def remaining(self, t: float) -> float:
        """Intervals until the end, of which the last may be short in continuous time."""
        count = (self.end - t) / self.stride
        if count == math.inf:
            return count
        return math.ceil(count - 1e3 * TOLERANCE) if self.job.model.time.continuous else math.floor(count + 1e-3)

    def _window(self, now: Now, most: int | None) -> Grid:
        count = int(max(min(self.remaining(now.t), most or math.inf), 1))
        require_room(self.job.model, count)
        rows = np.arange(count + 1)
        t = np.minimum(now.t + self.stride * rows, self.end if self.remaining(now.t) > 0 else math.inf)
        return Grid(t, np.full(count, self.steps), now.inputs[np.minimum(rows, len(now.inputs) - 1)])

    def _planned(self, now: Now, state: Floats) -> Floats:
        window = self._window(now._replace(t=min(now.t, self.latest)), self.lookahead)
        ends = window.intervals == self.remaining(now.t)
        if self._planner is None or not self._planner.replan(window, state, ends=ends):
            try:
                planner = Replanner(self.problem, window, state, self.steady, ends=ends)
            except SolverError as fault:
                raise SolverError(f"mpc found no plan from this estimate: {fault}") from None
            for doubt in direct.doubts(planner.plan):
                self._warn(doubt)
            self._planner = planner
        return self._planner.controls

    def _regulated(self, now: Now, state: Floats) -> Floats:
        if (found := self._gain(now)) is None:
            finite = self.end < math.inf
            grid = self._window(now, None if finite else len(now.inputs))
            if not finite and len(now.inputs) > 1:
                raise self.job.error("inputs", "lqr without a `time.end` takes the inputs to hold. Use mpc.")
            rule, _ = regulator(self.job, self.problem, grid if finite else None, self.steady, now.inputs[0])
            self._rule, found = (rule, grid), rule.gains[0]
        controls: Floats = -found @ np.append(state, 1)
        lower, upper = (each[0] for each in self.problem.bounds(np.array([now.t]), now.inputs[:1]))
        for index in np.flatnonzero((controls < lower) | (controls > upper)).tolist():
            name = quote(self.job.model.control_names[index])
            self._warn(f"The control {name} is beyond its bounds, and may be again. lqr ignores them; mpc keeps them.")
        return controls

    def _gain(self, now: Now) -> Floats | None:
        """That of the last rule, if it foresaw this time and these inputs."""
        if self._rule is None:
            return None
        (rule, grid), row = self._rule, 0
        if self.end < math.inf:
            row = grid.intervals - int(self.remaining(now.t))
            if row < 0 or abs(grid.t[row] - now.t) > 1e3 * TOLERANCE * self.stride:
                return None
        foreseen = grid.inputs[row:]
        same = (foreseen == now.inputs[np.minimum(np.arange(len(foreseen)), len(now.inputs) - 1)]).all()
        return rule.gains[row] if same else None

    def _warn(self, text: str) -> None:
        if text not in self.job.notes:
            self.job.warn(text)
