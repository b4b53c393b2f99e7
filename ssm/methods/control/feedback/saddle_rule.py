"""The optimal policy to first order at a steady state: u = u* + (∂u/∂x) (x - x*), with λ = λ* + P (x - x*)."""

from dataclasses import dataclass

import numpy as np

from ssm.arrays import Floats
from ssm.methods.control.feedback.lqr import LinearRule
from ssm.methods.control.infinite.discount import Discount
from ssm.methods.control.infinite.saddle import Saddle, SteadyState
from ssm.methods.control.pontryagin.hamiltonian import Hamiltonian
from ssm.methods.control.problem import Grid, Problem


@dataclass(frozen=True)
class SaddleRule(LinearRule):
    problem: Problem
    grid: Grid

    def adjoints(self, states: Floats, controls: Floats) -> dict[str, Floats]:
        """The gradient is that of the true Hamiltonian, so it shows the error of the linear rule."""
        costates, (runs, rows, n) = self.costates(states), states.shape
        points = np.concatenate([states[:, :-1], costates[:, :-1] if self.problem.continuous else costates[:, 1:]], 2)
        t = np.tile(self.grid.t[:-1], runs)
        hamiltonian = Hamiltonian(self.problem, t, np.empty((len(t), 0)), points.reshape(-1, 2 * n))
        gradient = hamiltonian(controls.reshape(len(t), -1))[1].reshape(runs, rows - 1, -1)
        return {"costates": self.sign * costates, "hamiltonian_gradient": self.sign * gradient}


def saddle_rule(problem: Problem, grid: Grid, saddle: Saddle, discount: Discount, radius: float) -> SaddleRule:
    assert saddle.policy is not None
    assert saddle.hessian is not None
    gain = np.column_stack([-saddle.policy, saddle.policy @ saddle.state - saddle.controls])
    hessian = np.pad(
        np.column_stack([saddle.hessian, saddle.costate - saddle.hessian @ saddle.state]), [(0, 1), (0, 0)]
    )
    gains, hessians = np.tile(gain, (grid.intervals, 1, 1)), discount.at(grid.t)[:, None, None] * hessian
    return SaddleRule(gains, hessians, problem.programs.sign, radius, problem, grid)


def sampled_radius(problem: Problem, steady: SteadyState, saddle: Saddle) -> float:
    """How a deviation shrinks in a step, when this saddle's rule holds over it."""
    assert steady.stepped.transition is not None
    assert saddle.policy is not None
    moving = ~problem.programs.frozen
    closed = steady.stepped.transition @ np.vstack([np.eye(len(saddle.state)), saddle.policy])
    return float(np.abs(np.linalg.eigvals(closed[np.ix_(moving, moving)])).max(initial=0))
