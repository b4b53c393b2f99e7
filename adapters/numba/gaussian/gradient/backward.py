"""The adjoints of the generic steps of `covariance`. A bar marks the log-likelihood's derivative in a quantity.

Through a step, P̅ is also Q̅, and

    F̅ = 2 P̅ F P      P̅ = F' P̅ F

Through a scalar update with M = P h, variance F, gain K and innovation v, and with u = P̅ K,

    v̅ = x̅'K - v / F      F̅ = K'u - x̅'K v / F - (1 - v² / F) / 2F      M̅ = x̅ v / F - 2u + F̅ h
    r̅ = F̅                P̅ += (M̅ h' + h M̅') / 2                        h̅ = F̅ M + P M̅ - v̅ (the move so far)

A diffuse update is differentiated in the same way, with B B' as a second covariance.
"""

from ssm.arrays import Floats

from ...algebra import add_scaled, copy, dot, fill
from ...compiler.kernels import part
from ...compiler.structs import call_native
from ..covariance import add_pending, covary
from ..diffuse import diffuse_of
from ..products import add_both_ways, add_products, sandwich, times_rows
from ..workspace import DIFFUSE, UNSEEN, Workspace
from .adjoints import Adjoints


@part
def through_step(w: Workspace, a: Adjoints, signal: Floats, parameter: Floats, gradient: Floats) -> None:
    """The workspace holds the belief before the step, and the step's linearisation."""
    n, count, earlier = w.n, a.varying_steps[0], w.transition
    _through_bounds(w, a, w.moments)
    fill(a.slopes, 0.0, count)
    if w.status[DIFFUSE] and (count or a.observations_vary):
        _infinite_cov(w)
        sandwich(w, a.infinite, w.slope, w.flipped_pattern, True, a.infinite)
        _add_slopes(w, a, w.infinite)
    sandwich(w, earlier, w.slope, w.flipped_pattern, True, a.cov)
    _add_slopes(w, a, w.belief[n:])
    copy(w.step_result, a.step, n if w.implicit else 0)
    call_native(a.step_adjoint, w.belief, signal, parameter, w.clock, a.step, a.step_adjoint_result)
    copy(a.step_adjoint_result, a.mean, n)
    copy(earlier, a.cov, n * n)
    add_scaled(gradient, 1.0, a.step_adjoint_result[n:], w.parameter_count)


@part
def _add_slopes(w: Workspace, a: Adjoints, P: Floats) -> None:
    """`sandwich` has left P̅ F in `w.other_product`."""
    n = w.n
    for k in range(a.varying_steps[0]):
        i, j = divmod(a.varying_steps[1 + k], n)
        a.slopes[k] += 2 * dot(w.other_product[i * n :], P[j * n :], n)


@part
def through_row(w: Workspace, a: Adjoints, signal: Floats, parameter: Floats, v: Floats, gradient: Floats) -> None:
    """The workspace holds the belief before the row, its scalar observations, and their updates but for `v`."""
    n, count, pending = w.n, w.seen[w.m], 0
    fill(w.shift, 0.0, n)
    if a.observations_vary and w.status[DIFFUSE]:
        _infinite_cov(w)
    for k in range(count):
        add_scaled(w.shift, v[k], w.gains[k * n :], n)
        if a.observations_vary:
            pending = add_pending(w, k, pending)
            _add_infinite(w, k, -1.0)
    if w.bounded:
        copy(w.belief, w.point, n)
        add_scaled(w.point, 1.0, w.shift, n)
        _through_bounds(w, a, w.point)
    moved = a.scratch  # the adjoint of the move so far
    copy(a.mean, moved, n)
    for k in range(count - 1, -1, -1):
        pending -= 2 if w.infinite_variances[k] else 1
        add_scaled(w.shift, -v[k], w.gains[k * n :], n)
        _through_scalar(w, a, k, v[k], moved, pending)
    _gather(w, a, count)
    call_native(a.row_adjoint, w.belief, signal, parameter, w.clock, a.observations, a.row_adjoint_result)
    add_scaled(a.mean, 1.0, a.row_adjoint_result, n)
    add_scaled(gradient, 1.0, a.row_adjoint_result[n:], w.parameter_count)


@part
def _through_scalar(w: Workspace, a: Adjoints, k: int, v: float, moved: Floats, pending: int) -> None:
    n, F, infinite = w.n, w.variances[k], w.infinite_variances[k]
    h, M, K, h_bar = w.rows[k * n :], w.moves[k * n :], w.gains[k * n :], a.scalars[k * (n + 2) :]
    u, M_bar, K_bar = a.scratch[n:], a.scratch[2 * n :], a.scratch[3 * n :]
    times_rows(w, u, w.zeros, K, a.cov, n)
    v_bar, F_bar = dot(moved, K, n), dot(K, u, n)
    fill(M_bar, 0.0, n)
    fill(h_bar, 0.0, n)
    if not infinite:
        v_bar, F_bar = v_bar - a.weight[0] * v / F, F_bar - (v_bar * v + a.weight[0] * (1 - v * v / F) / 2) / F
        add_scaled(M_bar, v / F, moved, n)
    elif a.observations_vary or a.varying_steps[0]:
        times_rows(w, K_bar, w.zeros, M, a.cov, n)
        for j in range(n):
            K_bar[j] = moved[j] * v + 2 * (F * u[j] - K_bar[j])
        _through_diffuse_gain(w, a, k, K_bar, h_bar)
    add_scaled(M_bar, -2.0, u, n)
    add_scaled(M_bar, F_bar, h, n)
    add_both_ways(a.cov, 0.5, h, M_bar, n)
    if a.observations_vary:
        covary(w, u, w.belief[n:], M_bar, pending)
        for j in range(n):
            h_bar[j] += F_bar * M[j] + u[j] - v_bar * w.shift[j]
    add_scaled(moved, -v_bar, h, n)
    h_bar[n], h_bar[n + 1] = v_bar, F_bar


@part
def _through_diffuse_gain(w: Workspace, a: Adjoints, k: int, K_bar: Floats, h_bar: Floats) -> None:
    n, F, h, K, M_bar = w.n, w.infinite_variances[k], w.rows[k * w.n :], w.gains[k * w.n :], w.column
    times_rows(w, M_bar, w.zeros, K, a.infinite, n)
    F_bar = dot(K, M_bar, n) - (dot(K_bar, K, n) + a.weight[0] / 2) / F
    for j in range(n):
        M_bar[j] = K_bar[j] / F - 2 * M_bar[j] + F_bar * h[j]
    add_both_ways(a.infinite, 0.5, h, M_bar, n)
    if a.observations_vary:
        _add_infinite(w, k, 1.0)
        times_rows(w, h_bar, w.zeros, M_bar, w.infinite, n)
        add_scaled(h_bar, F_bar * F, K, n)


@part
def _gather(w: Workspace, a: Adjoints, count: int) -> None:
    """From the adjoints of the scalar observations to those of the stated ones, back through the decorrelation."""
    n, m, mixed = w.n, w.m, a.scratch
    mean, slope, noise = a.observations, a.observations[w.m :], a.observations[w.m + w.m * w.n :]
    fill(mean, 0.0, m + m * n + m * m)
    for k in range(count):
        bar = a.scalars[k * (n + 2) :]
        if not w.correlated:
            i = w.seen[k]
            mean[i], noise[i * m + i] = -bar[n], bar[n + 1]
            copy(bar, slope[i * n :], n)
            continue
        fill(mixed, 0.0, count)
        add_scaled(mixed, bar[n + 1], w.mixes[k * count :], count)
        for j in range(k):
            share = dot(bar, w.rows[j * n :], n) + bar[n] * w.innovations[j]
            add_scaled(mixed, -share / w.noises[j], w.mixes[j * count :], count)
        for position in range(count):
            i, mix = w.seen[position], w.mixes[k * count + position]
            if mix != 0:
                mean[i] -= mix * bar[n]
                add_scaled(slope[i * n :], mix, bar, n)
                for j in range(count):
                    noise[i * m + w.seen[j]] += mix * mixed[j]


@part
def _through_bounds(w: Workspace, a: Adjoints, mean: Floats) -> None:
    """A mean that was held at a bound moves with that bound alone."""
    n = w.n
    for i in range(n if w.bounded else 0):
        if mean[i] < w.start_result[n + i] or mean[i] > w.start_result[2 * n + i]:
            a.bounds[i if mean[i] < w.start_result[n + i] else n + i] += a.mean[i]
            a.mean[i] = 0.0


@part
def _infinite_cov(w: Workspace) -> None:
    fill(w.infinite, 0.0, w.n * w.n)
    add_products(w, w.infinite, diffuse_of(w), diffuse_of(w), w.stride, w.status[UNSEEN])


@part
def _add_infinite(w: Workspace, k: int, sign: float) -> None:
    if w.infinite_variances[k]:
        add_both_ways(w.infinite, sign * w.infinite_variances[k] / 2, w.gains[k * w.n :], w.gains[k * w.n :], w.n)
