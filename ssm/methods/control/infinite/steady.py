"""Steady states of the conditions of optimality, by Newton's method from many starts at once.

Each start keeps a set of active constraints. Afterwards it takes on those that it breaks, lets go of those whose
multipliers are negative, and goes on (the primal-dual active set method; Hintermüller, Ito and Kunisch, 2002).
"""

from typing import NamedTuple

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.methods.control.infinite.conditions import Conditions, equilibrated

_STARTS = 160
_ITERATIONS = 60
_HALVINGS = 30
_ROUNDS = 4
_SAME = 1e-6


class Point(NamedTuple):
    z: Floats
    active: Flags


def search(conditions: Conditions, near: Floats) -> list[Point]:
    """The distinct steady states found from around these states and controls, and from far and wide."""
    points, active = _starts(conditions, near)
    found: list[Point] = []
    for _ in range(_ROUNDS):
        z, converged = solved(conditions, points, active)
        with np.errstate(all="ignore"):
            state = conditions(z, active)
            rows, columns = (each[:, conditions.mu] for each in conditions.scales(z, state, np.ones_like(active)))
            # A start that failed may have been stopped by a bound.
            broken = rows * state.excess > np.where(converged, 1e-9, -1e-6)[:, None]
            revised = conditions.equal | np.where(active, z[:, conditions.mu] >= -1e-12 * columns, broken)
        settled = (revised == active).all(axis=1)
        for each, own in zip(z[converged & settled], active[converged & settled], strict=True):
            same = [np.abs(each - other.z)[conditions.primal] <= _SAME * conditions.sizes(each) for other in found]
            # Where the controls have no effect, as on an extinct stock, a few of the endless choices will do.
            if not any(map(all, same)) and sum(all(a[conditions.x]) for a in same) < 3:
                found.append(Point(each, own))
        if not (again := ~settled & np.isfinite(z).all(axis=1)).any():
            break
        points, active = z[again][:, conditions.primal], revised[again]
    return found


def solved(conditions: Conditions, points: Floats, active: Flags) -> tuple[Floats, Flags]:
    """From states and controls (starts, n + m) to z, and whether each converged."""
    primal, dual = conditions.primal, conditions.dual
    z, converged = np.zeros((len(points), conditions.size)), np.zeros(len(points), dtype=bool)
    z[:, primal], live = points, np.arange(len(z))
    # A state that nothing moves rests wherever it starts.
    frozen = np.flatnonzero(conditions.problem.programs.frozen)
    z[:, frozen] = conditions.problem.start[frozen]
    with np.errstate(all="ignore"):
        for iteration in range(_ITERATIONS):
            state = conditions(z[live], active[live])
            rows, columns = conditions.scales(z[live], state, active[live])
            matrix = rows[..., None] * (state.now + state.later * conditions.stepped) * columns[:, None]
            matrix[:, conditions.nu[frozen], frozen], residual = 1, rows * state.residual
            defined = np.isfinite(matrix.sum(axis=(1, 2)) + residual.sum(axis=1) + state.cost)
            live, matrix, residual, columns = live[defined], matrix[defined], residual[defined], columns[defined]
            if iteration:
                step = _newton_step(matrix, residual)
                size = np.maximum(np.abs(z[live]) / columns, 1)
                z[live] += _shortened(conditions, z[live], columns * step, active[live])[:, None] * columns * step
                converged[live] = (np.abs(step) <= 1e-9 * size).all(axis=1) & (
                    np.abs(residual) <= 1e-8 * size.max(axis=1, keepdims=True)
                ).all(axis=1)
            else:
                # The conditions are linear in the multipliers, which start as their least-squares solution.
                z[live[:, None], dual] = (
                    -columns[:, dual] * (np.linalg.pinv(matrix[..., dual]) @ residual[..., None])[..., 0]
                )
            if not len(live := live[~converged[live]]):
                break
        # The steps also shrink towards a limit, such as that of log(c) at c = 0, which is no steady state.
        sizes, points = conditions.sizes(z), z[:, primal]
        for nudge in 1e-7 * np.vstack([np.eye(len(primal)), -np.eye(len(primal))]):
            converged &= conditions.defined(np.clip(points + nudge * sizes, conditions.lower, conditions.upper))
    z[:, primal] = np.where(np.abs(points) < 1e-11 * sizes, 0, points)
    return z, converged


def _starts(conditions: Conditions, near: Floats) -> tuple[Floats, Flags]:
    """Ever further from `near`, on a logarithmic scale. Every third holds some constraints, at most one a control."""
    random, lower, upper = np.random.default_rng(0), conditions.lower, conditions.upper
    shape, reach = (_STARTS, len(near)), np.linspace(0, 1, _STARTS)[:, None]
    decades = reach * (random.uniform(-5, 5, (_STARTS, 1)) * reach + random.normal(size=shape))
    decades[:, len(conditions.x) :] -= random.uniform(0, 1.5, (_STARTS, 1))  # flows are mostly smaller than stocks
    signs = np.where(random.random(shape) < np.where(near == 0, 0.35, 0.2 * reach), -1, 1)
    points = signs * np.where(near == 0, conditions.typical, near) * 10**decades
    points = np.where(
        points <= lower, lower + np.abs(points), np.where(points >= upper, upper - np.abs(points), points)
    )
    between = np.nan_to_num(lower, neginf=0) + np.nan_to_num(upper - lower, posinf=0) * random.random(shape)
    points = np.where((points <= lower) | (points >= upper), between, points)
    points[0], points[1::2] = near, _at_rest(conditions, points[1::2])
    ranks = random.random((_STARTS, len(conditions.equal))).argsort(axis=1)
    held = np.where(np.arange(_STARTS) % 3 == 2, random.integers(1, len(conditions.u) + 1, _STARTS), 0)
    return points, conditions.equal | (ranks < held[:, None])


def _at_rest(conditions: Conditions, points: Floats) -> Floats:
    """Nearby points at which the state stands still, by Gauss and Newton's method in relative terms."""
    primal, misses = conditions.primal, conditions.nu
    z, active = np.zeros((len(points), conditions.size)), np.zeros((len(points), len(conditions.mu)), dtype=bool)
    z[:, primal] = points
    with np.errstate(all="ignore"):
        for _ in range(12):
            state, step, sizes = conditions(z, active), np.zeros_like(z), conditions.sizes(z)
            matrix = (state.now + state.later * conditions.stepped)[:, misses][..., primal] * sizes[:, None]
            matrix, residual = (np.where(np.isfinite(a), a, 0) for a in (matrix, state.residual[:, misses]))
            norms = np.abs(matrix).max(axis=2) + 1e-300
            step[:, primal] = (
                sizes * (np.linalg.pinv(matrix / norms[..., None]) @ (-residual / norms)[..., None])[..., 0]
            )
            z += np.minimum(_shortened(conditions, z, step, active), 0.7)[:, None] * step
    return z[:, primal]


def _shortened(conditions: Conditions, z: Floats, step: Floats, active: Flags) -> Floats:
    """The share of each step that keeps inside the bounds that it does not hold, and where the model is defined."""
    point, move = z[:, conditions.primal], step[:, conditions.primal]
    room = np.hstack([point - conditions.lower, conditions.upper - point])[:, conditions.bounded]
    speed = np.hstack([-move, move])[:, conditions.bounded]
    crosses = (speed > room) & (room > 0) & ~active[:, active.shape[1] - len(conditions.bounded) :]
    shares, open_ = np.where(crosses, 0.9 * room / speed, 1).min(axis=1, initial=1), np.arange(len(z))
    for _ in range(_HALVINGS):
        open_ = open_[~conditions.defined(point[open_] + shares[open_, None] * move[open_])]
        if not len(open_):
            break
        shares[open_] /= 2
    return np.asarray(shares)


def _newton_step(matrix: Floats, residual: Floats) -> Floats:
    """The shortest step where the matrix is singular, as it is along a continuum of steady states."""
    rows, columns = equilibrated(matrix)
    scaled = rows[..., None] * matrix * columns[:, None]
    regular = np.linalg.slogdet(scaled)[0] != 0
    inverse = np.full(scaled.shape, np.inf)
    inverse[regular] = np.linalg.inv(scaled[regular])
    singular = ~(np.abs(inverse).max(axis=(1, 2)) < 1e12) & np.isfinite(scaled).all(axis=(1, 2))
    inverse[singular] = np.linalg.pinv(scaled[singular], rcond=1e-12)
    return np.asarray(-columns * (inverse @ (rows * residual)[..., None])[..., 0])
