"""The boundary-value problem of the maximum principle on one mesh, by Gauss-Legendre collocation.

On each cell the solution is a cubic that meets the equations at three points (Ascher, Mattheij and Russell, 1995,
chapter 5).
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ssm.arrays import Flags, Floats, Integers
from ssm.methods.control.direct.transcription import timing_at
from ssm.methods.control.nlp import NLP, side_by_side
from ssm.methods.control.pontryagin import canonical
from ssm.methods.control.pontryagin.canonical import STAGES
from ssm.methods.control.pontryagin.hamiltonian import Hamiltonian
from ssm.methods.control.pontryagin.newton import solve_rows
from ssm.methods.control.problem import Grid, Problem

_DENSE = np.linalg.inv(np.append(0, STAGES)[:, None] ** np.arange(len(STAGES) + 1))


@dataclass(frozen=True)
class Setting:
    """What holds for every mesh. Times in this module are the grid's, before any stretch of a free end."""

    problem: Problem
    grid: Grid
    smooth: Flags  # the controls that move continuously; the others jump between bounds, or are constant
    point_scale: Floats
    control_scale: Floats
    multiplier_scale: Floats
    excess_scale: Floats
    cost_scale: float  # of the whole horizon
    fixed_breaks: Floats  # where an input changes, or a condition on time switches

    def add_points(self, nlp: NLP, points: Floats) -> Integers:
        """The first state is the initial one; all else is unknown."""
        n, free = len(self.problem.start), np.ones(points.shape, dtype=bool)
        points[0, :n], free[0, :n] = self.problem.start, False
        return nlp.add(points, free, scale=self.point_scale)

    def add_controls(self, nlp: NLP, controls: Floats) -> Integers:
        constant = self.problem.programs.constant
        own = nlp.add(
            controls, self.smooth | (constant & (np.arange(len(controls)) == 0)[:, None]), scale=self.control_scale
        )
        return np.where(constant, own[0], own)

    def add_totals(self, nlp: NLP, nodes: int) -> Integers:
        scale = self.cost_scale / self.control_scale[self.problem.programs.constant]
        return nlp.add(np.zeros((nodes, len(scale))), np.arange(nodes)[:, None] > 0, scale=scale)

    def add_constants(self, nlp: NLP) -> Integers:
        return nlp.add([*self.problem.parameters, *self.problem.lower, *self.problem.upper])

    def require_transversality(
        self, nlp: NLP, point: Integers, stages: Integers, totals: Integers, shared: Integers, multipliers: Floats
    ) -> Integers:
        """Returns the positions of the final constraints' multipliers."""
        at = nlp.add(multipliers, True, scale=self.multiplier_scale)
        reaches = nlp.add(self.excess_scale / self.multiplier_scale)
        others = nlp.add(self.control_scale[self.problem.programs.constant] ** 2 / self.cost_scale)
        nlp.require(
            canonical.transversality(self.problem.programs),
            side_by_side(point, stages, at, reaches, totals, others, shared),
        )
        return at


class Extremal(Protocol):
    stretch: float
    multipliers: Floats

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        """The points and the controls at these times."""


class Collocation:
    """Time is cut at `breaks`, where nothing need be smooth, and each piece into equal cells.

    Breaks marked `jumps` are switches, whose times are unknown.
    """

    def __init__(self, setting: Setting, guess: Extremal, breaks: Floats, jumps: Flags, cells: Integers) -> None:
        self.setting, self.nlp, self.jumps = setting, NLP(), jumps
        nlp, programs = self.nlp, setting.problem.programs
        self._mesh = Grid(breaks, cells, setting.grid.inputs_at(breaks))
        nodes, count = self._mesh.node_times, int(cells.sum())
        self._breaks_at = nlp.add(breaks - breaks[0], jumps, scale=breaks[-1] - breaks[0])
        self._stretch_at = nlp.add([guess.stretch], programs.objective.free_end, scale=guess.stretch)
        inner = (nodes[:-1, None] + np.diff(nodes)[:, None] * STAGES).ravel()
        points, controls = guess.at(inner)
        self._nodes_at = setting.add_points(nlp, guess.at(nodes)[0])
        self._stages_at = nlp.add(points, True, scale=setting.point_scale).reshape(count, -1)
        self._controls_at = setting.add_controls(nlp, controls).reshape(count, -1)
        totals = setting.add_totals(nlp, count + 1)
        curvature = np.abs(np.nan_to_num(self.hamiltonian(inner, points)(controls)[2].diagonal(axis1=1, axis2=2)))
        reaches = nlp.add(1 / np.maximum(curvature, 1e-9 * np.median(curvature, axis=0) + 1e-100)).reshape(count, -1)
        shared = side_by_side(
            timing_at(nlp, self._mesh, self._breaks_at, self._stretch_at, nlp.add(breaks[:1])),
            nlp.add(self._mesh.inputs)[self._mesh.node_rows],
            setting.add_constants(nlp),
        )
        at = side_by_side(self._nodes_at[:-1], self._stages_at, self._nodes_at[1:], self._controls_at, reaches)
        nlp.require(
            canonical.cell(programs, tuple(setting.smooth.tolist())),
            side_by_side(at, totals[:-1], totals[1:], shared[:-1]),
        )
        after = self._mesh.row_nodes[jumps]
        sides = self._controls_at[after - 1], self._controls_at[after]
        nlp.require(canonical.switch(programs), side_by_side(self._nodes_at[after], *sides, shared[after]))
        last = self._nodes_at[-1], self._controls_at[-1], totals[-1], shared[-1]
        self._multipliers_at = setting.require_transversality(nlp, *last, guess.multipliers)
        self.stretch, self.multipliers = guess.stretch, guess.multipliers

    def solve(self) -> bool:
        solved, mesh = solve_rows(self.nlp, self.setting.problem.backend), self._mesh
        values = self.nlp.values
        self.stretch, self.multipliers = float(values[self._stretch_at[0]]), values[self._multipliers_at]
        self._mesh = Grid(np.where(self.jumps, mesh.t[0] + values[self._breaks_at], mesh.t), mesh.steps, mesh.inputs)
        return solved and self.stretch > 0 and bool((np.diff(self._mesh.t) > 0).all())

    @property
    def nodes(self) -> Floats:
        return self._mesh.node_times

    def hamiltonian(self, t: Floats, points: Floats) -> Hamiltonian:
        grid, stretch = self.setting.grid, self.nlp.values[self._stretch_at[0]]
        return Hamiltonian(self.setting.problem, grid.t[0] + stretch * (t - grid.t[0]), grid.inputs_at(t), points)

    def points(self, t: Floats) -> Floats:
        cell, within = self._place(t)
        known = self.nlp.values[np.hstack([self._nodes_at[:-1], self._stages_at])[cell]]
        weights = within[:, None] ** np.arange(len(_DENSE)) @ _DENSE
        return np.asarray(np.einsum("ks,ksi->ki", weights, known.reshape(len(t), len(_DENSE), -1)))

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        (cell, within), points, setting = self._place(t), self.points(t), self.setting
        stages = self.nlp.values[self._controls_at].reshape(len(self._controls_at), len(STAGES), -1)
        nearest = stages[cell, np.abs(within[:, None] - STAGES).argmin(axis=1)]
        return points, self.hamiltonian(t, points).best(nearest, setting.smooth, setting.control_scale)

    def _place(self, t: Floats) -> tuple[Integers, Floats]:
        nodes = self.nodes
        cell = np.clip(np.searchsorted(nodes, t, side="right") - 1, 0, len(nodes) - 2)
        return cell, (t - nodes[cell]) / np.diff(nodes)[cell]


class Periods(NamedTuple):
    points: Floats
    controls: Floats
    multipliers: Floats
    nlp: NLP


def solve_periods(
    setting: Setting, points: Floats, controls: Floats, multipliers: Floats, cost: float
) -> Periods | None:
    """In discrete time the equations need no mesh. `cost` is that of a typical step."""
    nlp, grid = NLP(), setting.grid
    points_at = setting.add_points(nlp, points)
    controls_at, totals = setting.add_controls(nlp, controls), setting.add_totals(nlp, len(points))
    timing = np.column_stack([np.tile([0.0, 1, 1, 0, 1], (len(grid.t), 1)), grid.t])
    shared = side_by_side(nlp.add(timing), nlp.add(grid.inputs), setting.add_constants(nlp))
    # Where a discount has flattened H, a slope that holds a control on its bound would otherwise look like none.
    n, usual = setting.problem.programs.n, setting.control_scale**2 / cost
    hamiltonian = Hamiltonian(
        setting.problem, grid.t[:-1], grid.inputs[:-1], np.hstack([points[:-1, :n], points[1:, n:]])
    )
    curvature = hamiltonian(controls)[2].diagonal(axis1=1, axis2=2)
    reaches = usual / np.where(curvature > 0, np.clip(curvature * usual, 1e-12, 1), 1)
    at = side_by_side(points_at[:-1], points_at[1:], controls_at, nlp.add(reaches))
    nlp.require(canonical.period(setting.problem.programs), side_by_side(at, totals[:-1], totals[1:], shared[:-1]))
    last = points_at[-1], np.tile(controls_at[-1], len(STAGES)), totals[-1], shared[-1]
    multipliers_at = setting.require_transversality(nlp, *last, multipliers)
    return (
        Periods(nlp.values[points_at], nlp.values[controls_at], nlp.values[multipliers_at], nlp)
        if solve_rows(nlp, setting.problem.backend)
        else None
    )
