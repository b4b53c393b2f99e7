"""The dynamics or the observations about the current belief, as `w.moments`, `w.slope` and `w.noise`.

The EKF takes the tangent; the UKF takes the best line through its sigma points, and adds what that line misses
to the noise. From there on the two are one filter. `ssm.adapters.filterpy.unscented` has the equations.
"""

import math

from ssm.arrays import Floats, Integers
from ssm.methods.filtering.gaussian.tolerances import EPSILON, FAINT, TOWARD_BOUND, UNNOTICEABLE
from ssm.system.stepping.schemes import NEWTON_ITERATIONS, NEWTON_TOLERANCE

from ..algebra import add_scaled, copy, dot, fill, wrapped
from ..compiler.kernels import inline, part
from ..compiler.structs import call_native
from .factors import factorise
from .products import add_entries
from .workspace import CAREFUL, DIFFUSE, Workspace


@inline
def is_diffuse(w: Workspace) -> bool:
    return bool(w.status[DIFFUSE] != 0)


@part
def linearise(w: Workspace, dynamics: bool, signal: Floats, parameter: Floats) -> int:
    """Returns the index at which the stated noise is invalid, or -1."""
    n, x = w.n, w.columns if w.status[CAREFUL] else w.belief
    size = n if dynamics else w.m
    if dynamics and w.implicit:
        _image(w, dynamics, x, signal, parameter)
    result = w.linearised_step_result if dynamics else w.linearised_observation_result
    address = w.linearised_step if dynamics else w.linearised_observation
    call_native(address, x, signal, parameter, w.clock, w.step_result, result)
    copy(result, w.moments, size)
    if dynamics and not (w.unscented and w.curved_states[n]):
        # Only the observations, which come between steps, leave anything outside the patterns.
        fill(w.slope, 0.0, min(w.m, n) * n)
        fill(w.noise, 0.0, min(w.m, n) ** 2)
        terms = add_entries(w.slope, result[n:], w.step_pattern, n, False)
        add_entries(w.noise, result[n + n * n :], w.noise_pattern, n, False)
    else:
        copy(result[size:], w.slope, size * n)
        copy(result[size + size * n :], w.noise, size * size)
        terms = dot(w.slope, w.slope, size * n)
    if not math.isfinite(terms):
        _zero_where_certain(w, size)
    # Sigma points cannot be infinitely far apart.
    if w.unscented and not is_diffuse(w):
        _regress(w, dynamics, size, signal, parameter)
    return int(result[size + size * n + size * size]) - 1


@part
def _zero_where_certain(w: Workspace, size: int) -> None:
    """A slope such as that of sqrt at 0 is of no account along a state that is known exactly."""
    n = w.n
    for j in range(n):
        certain = w.belief[n + j * n + j] == 0 and not (is_diffuse(w) and w.infinite[j * n + j] != 0)
        for i in range(size):
            if certain and not math.isfinite(w.slope[i * n + j]):
                w.slope[i * n + j] = 0.0


@part
def _image(w: Workspace, dynamics: bool, x: Floats, signal: Floats, parameter: Floats) -> Floats:
    result = w.step_result if dynamics else w.observe_result
    if not (dynamics and w.implicit):
        call_native(w.step if dynamics else w.observe, x, signal, parameter, w.clock, x, result)
        return result
    guess = w.other_column
    copy(x, guess, w.n)
    for _ in range(NEWTON_ITERATIONS):
        call_native(w.step, x, signal, parameter, w.clock, guess, result)
        if not result[w.n] >= NEWTON_TOLERANCE:
            return result
        copy(result, guess, w.n)
    fill(result, math.nan, w.n)
    return result


@part
def _regress(w: Workspace, dynamics: bool, size: int, signal: Floats, parameter: Floats) -> None:
    n, x, shift = w.n, w.belief, w.shift
    jumping = w.jumping_states if dynamics else w.jumping_observations
    curved = w.curved_states if dynamics else w.curved_observations
    bending = w.bending_states if dynamics else w.bending_observations
    if not curved[size]:
        return
    spread = _spread(w, curved, size)
    factorise(w, x[n:], n)
    fill(w.rises, 0.0, n * size)
    fill(shift, 0.0, size)
    for k in range(n):
        if w.pivots[k] == 0:
            continue
        direction, rise, bend = w.unit[k * n :], w.rises[k * size :], w.bends
        distance, extent = math.sqrt(spread * w.pivots[k]), math.sqrt(max(spread, 1.0) * w.pivots[k])
        ahead, behind = _room(w, direction, extent, bending), _room(w, direction, -extent, bending)
        if ahead + behind <= FAINT:
            for i in range(size):
                for j in range(n if curved[i] else 0):
                    rise[i] += w.slope[i * n + j] * direction[j] if math.isfinite(w.slope[i * n + j]) else 0.0
            continue
        fill(bend, 0.0, size)
        for side in range(2):
            sign, share, other = (-1.0, behind, ahead) if side else (1.0, ahead, behind)
            for j in range(n):
                w.point[j] = x[j] + sign * share * distance * direction[j]
            image, per_move = _image(w, dynamics, w.point, signal, parameter), sign / (ahead + behind) / distance
            weight = other / (ahead + behind) * min(ahead, behind) / max(ahead, behind)
            for i in range(size):
                offset = image[i] - w.moments[i] if curved[i] else 0.0
                offset = wrapped(offset) if jumping[i] else offset
                rise[i] += offset * per_move
                bend[i] += offset * weight
        add_scaled(shift, 1 / spread, bend, size)
        for i in range(size):
            if bend[i] != 0:
                add_scaled(w.noise[i * size :], bend[i] / spread, bend, size)
    for i in range(size):
        w.moments[i] += shift[i]
        add_scaled(w.noise[i * size :], w.excess * shift[i], shift, size)
    # The rises are slopes along the factor's directions; back substitution turns them to the states' own.
    for k in range(n - 1, -1, -1):
        rise = w.rises[k * size :]
        for later in range(k + 1, n):
            if w.unit[k * n + w.order[later]] != 0:
                add_scaled(rise, -w.unit[k * n + w.order[later]], w.rises[later * size :], size)
        for i in range(size):
            if curved[i]:
                w.slope[i * n + w.order[k]] = rise[i]


@part
def _spread(w: Workspace, curved: Integers, size: int) -> float:
    """The stated one, unless rounding would swamp the bends of points so close together."""
    n, spread = w.n, w.spread
    for i in range(size if spread < 1 else 0):
        terms, variance = abs(w.moments[i]), w.noise[i * size + i]
        for j in range(n):
            terms += abs(w.slope[i * n + j] * w.belief[j])
            variance += w.slope[i * n + j] ** 2 * w.belief[n + j * n + j]
        needed = EPSILON / UNNOTICEABLE * terms / math.sqrt(variance)
        if curved[i] and needed > spread:
            spread = min(needed, 1.0)
    return spread


@part
def _room(w: Workspace, direction: Floats, length: float, bending: Integers) -> float:
    """The share of a move that fits within the bounds."""
    n, share = w.n, 1.0
    for j in range(n if w.bounded else 0):
        move = length * direction[j]
        if bending[j] and move != 0:
            share = min(share, TOWARD_BOUND * (w.start_result[(2 if move > 0 else 1) * n + j] - w.belief[j]) / move)
    return share
