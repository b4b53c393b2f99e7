"""The controls that minimise the Hamiltonian at many points at once."""

import functools
from dataclasses import dataclass

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.methods.control.problem import Problem
from ssm.system.evaluation import evaluate

_ITERATIONS = 40
_TRIAL_VALUES = 17


@dataclass(frozen=True)
class Hamiltonian:
    """H at given times, inputs and points (states, then costates), as a function of the controls (count, m)."""

    problem: Problem
    t: Floats
    inputs: Floats
    points: Floats

    @functools.cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.problem.bounds(self.t, self.inputs)

    def __call__(self, controls: Floats) -> tuple[Floats, Floats, Floats]:
        """Its value, gradient and Hessian."""
        n, m, known = self.problem.programs.n, controls.shape[1], self.problem.known(self.inputs, controls, self.t)
        result = evaluate(self.problem.programs.control_derivatives, self.points.T[:n], known, self.points.T[n:]).T
        return result[:, 0], result[:, 1 : 1 + m], result[:, 1 + m :].reshape(-1, m, m)

    def best(self, start: Floats, smooth: Flags, scale: Floats) -> Floats:
        """The `smooth` controls descend from `start`. Of the others, those not constant take the better bound."""
        lower, upper = self.bounds
        controls = np.clip(start, lower, upper)
        with np.errstate(all="ignore"):
            for j in np.flatnonzero(~smooth & ~self.problem.programs.constant).tolist():
                other = controls.copy()
                if np.isfinite(upper[:, j] - lower[:, j]).all():
                    low = 2 * controls[:, j] <= lower[:, j] + upper[:, j]
                    controls[:, j], other[:, j] = np.where(low, [lower[:, j], upper[:, j]], [upper[:, j], lower[:, j]])
                (here, slope, curvature), (there, *_) = self(controls), self(other)
                # The slope tells the better side without the rounding of H's other terms.
                linear = slope[:, j] * (other[:, j] - controls[:, j]) < 0
                controls = np.where(np.where(curvature[:, j, j] == 0, linear, there < here)[:, None], other, controls)
            return self._descended(controls, smooth, scale) if smooth.any() else controls

    def shortfall(self, controls: Floats, scale: Floats) -> Floats:
        """(count, m): how much lower H gets when one control takes values across its range."""
        value, gains = self(controls)[0], np.zeros(controls.shape)
        for j in np.flatnonzero(~self.problem.programs.constant).tolist():
            lower, upper = (each[:, j] for each in self.bounds)
            low = np.where(np.isfinite(lower), lower, controls[:, j].min() - 3 * scale[j])
            high = np.where(np.isfinite(upper), upper, controls[:, j].max() + 3 * scale[j])
            for trial in np.linspace(low, high, _TRIAL_VALUES):
                other = controls.copy()
                other[:, j] = trial
                with np.errstate(all="ignore"):
                    gains[:, j] = np.fmax(gains[:, j], value - self(other)[0])
        return gains

    def _descended(self, controls: Floats, smooth: Flags, scale: Floats) -> Floats:
        """Newton's method on the controls that no bound holds, with each point's step halved until it helps."""
        lower, upper = self.bounds
        length, (value, slope, curvature) = np.ones(len(controls)), self(controls)
        for _ in range(_ITERATIONS):
            free = smooth & ~((controls <= lower) & (slope >= 0)) & ~((controls >= upper) & (slope <= 0))
            pull = np.nan_to_num(np.where(free, slope * scale, 0), posinf=1e100, neginf=-1e100)
            matrix = np.where(free[:, :, None] & free[:, None], curvature * scale * scale[:, None], 0)
            sizes, axes = np.linalg.eigh(np.nan_to_num(matrix, posinf=1e100, neginf=-1e100))
            sizes = np.maximum(np.abs(sizes), 1e-3 * np.abs(pull).max(axis=1, keepdims=True) + 1e-300)
            step = np.where(free, np.einsum("kij,kj->ki", axes, np.einsum("kji,kj->ki", axes, pull) / sizes), 0)
            trial = np.clip(controls - length[:, None] * step * scale, lower, upper)
            if not np.abs((trial - controls) / scale).max() > 1e-12:
                break
            # Close to the minimum, rounding in H hides the gain.
            better = (self(trial)[0] <= value) | (np.abs(step).max(axis=1) < 1e-5)
            controls, length = np.where(better[:, None], trial, controls), np.where(better, 1, length / 4)
            value, slope, curvature = self(controls)
        return controls
