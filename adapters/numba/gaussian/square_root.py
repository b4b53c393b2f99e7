"""`ssm.methods.filtering.gaussian.square_root`, compiled. The workspace says how its columns are laid out."""

import math

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian import tolerances, truncation
from ssm.methods.filtering.gaussian.tolerances import CANCELLED, EPSILON, SAFE

from ..algebra import add_scaled, cleaned, copy, dot, fill, weighted, wrapped
from ..compiler.kernels import inline, part
from . import diffuse
from .covariance import is_entangled
from .diffuse import diffuse_of
from .factors import append_root, concentrate, row_norms, triangularise
from .products import add_products
from .workspace import APART, HEIGHT, SAFE_ROW, UNSEEN, WIDTH, Workspace

kept_variance = part(truncation.kept_variance)


@inline
def root_of(w: Workspace) -> Floats:
    return w.columns[(1 + w.d) * w.stride :]


@part
def start(w: Workspace) -> None:
    """From the mean and covariance in `w.belief`."""
    n = w.n
    copy(w.belief, w.columns, n)
    w.status[WIDTH] = append_root(w, w.belief[n:], n, root_of(w), n)
    summarise(w)


@part
def predict(w: Workspace) -> None:
    """Take the step in `w.moments`, `w.slope` and `w.noise`."""
    n, stride, root, width, terms = w.n, w.stride, root_of(w), w.status[WIDTH], w.before
    row_norms(root, stride, width, w.scale, n)
    for i in range(n):
        terms[i] = weighted(w.slope[i * n :], w.scale, n)
    copy(w.moments, w.columns, n)
    diffuse.predict(w)
    _transform(w, diffuse_of(w)[w.status[UNSEEN] * stride :], w.status[APART] - w.status[UNSEEN])
    _transform(w, root, width)
    _forget_rounding(w, terms)
    height = w.status[HEIGHT]
    width += append_root(w, w.noise, n, root[width * stride :], height)
    w.status[WIDTH] = triangularise(root, stride, width, height, height)


@part
def _transform(w: Workspace, columns: Floats, width: int) -> None:
    """Multiply the states' rows by `w.slope`, skipping its zeros."""
    n, result = w.n, w.spare_columns
    fill(result, 0.0, width * n)
    for i in range(n):
        for position in range(w.step_pattern[i], w.step_pattern[i + 1]):
            j = w.step_pattern[position]
            for c in range(width if w.slope[i * n + j] != 0 else 0):
                result[c * n + i] += w.slope[i * n + j] * columns[c * w.stride + j]
    for c in range(width):
        copy(result[c * n :], columns[c * w.stride :], n)


@part
def forecast(w: Workspace, h: Floats) -> tuple[float, float]:
    """How far h x is expected to lie from h centre, and its variance. `summarise` must have run."""
    n, unseen, offset, variance = w.n, w.status[UNSEEN], 0.0, 0.0
    for j in range(n):
        offset += h[j] * (w.belief[j] - w.columns[j])
    for c in range(w.status[APART] - unseen):
        variance += dot(h, w.spare_columns[c * w.stride :], n) ** 2
    for c in range(w.status[WIDTH]):
        variance += dot(h, root_of(w)[c * w.stride :], n) ** 2
    return offset, variance


@part
def update(w: Workspace, count: int, inflation: float) -> int:
    """Take in the scalar observations in `w.rows`. Returns one that contradicts a certainty, or -1.

    `inflation` is how far the terms of a prediction's variance outgrow it.
    """
    n, unseen, level, extent = w.n, w.status[UNSEEN], 0.0, 0.0
    w.status[SAFE_ROW] = count > 0
    if count == 0:
        return -1
    copy(w.columns, w.before, n)
    row_norms(root_of(w), w.stride, w.status[WIDTH], w.scale, n)
    for k in range(count):
        i = w.sequence[k]
        density = _observe(w, k, w.seen_slope[i * n :], w.size[i])
        if not math.isfinite(density):
            return int(i)
        w.outcome[0] += density
        for j in range(n):
            weight = abs(w.seen_slope[i * n + j])
            level += weight * abs(w.before[j])
            extent += weight * (abs(w.belief[j]) + math.sqrt(w.belief[n + j * n + j]))
    determined = w.status[UNSEEN] == unseen and inflation * SAFE <= 1
    # Given δ the filter may be unstable, and then the centre drifts from the mean.
    if determined or SAFE * level > extent or not w.linear:
        merge(w)
    w.errors[1] = tolerances.ACCUMULATED * EPSILON * math.sqrt(inflation)
    w.status[SAFE_ROW] &= determined
    _confine(w)
    return -1


@part
def merge(w: Workspace) -> None:
    """Make δ part of ε."""
    n, root, width, height = w.n, root_of(w), w.status[WIDTH], w.status[HEIGHT]
    count = w.status[APART] - w.status[UNSEEN]
    if count:
        _estimate_apart(w, w.columns, root[width * w.stride :], height)
        w.status[WIDTH] = triangularise(root, w.stride, width + count, height, height)
        w.status[APART] = w.status[UNSEEN]
        row_norms(root, w.stride, w.status[WIDTH], w.column, n)
        for j in range(n):
            w.scale[j] = max(w.scale[j], w.column[j])


@part
def summarise(w: Workspace) -> None:
    """Set `w.belief`, and leave δ's part of the root in `w.spare_columns`."""
    n, P, unseen = w.n, w.belief[w.n :], w.status[UNSEEN]
    copy(w.columns, w.belief, n)
    _estimate_apart(w, w.belief, w.spare_columns, n)
    fill(P, 0.0, n * n + n)
    add_products(w, P, root_of(w), root_of(w), w.stride, w.status[WIDTH])
    add_products(w, P, w.spare_columns, w.spare_columns, w.stride, w.status[APART] - unseen)
    diffuse.summarise(w)


@part
def _estimate_apart(w: Workspace, mean: Floats, root: Floats, height: int) -> None:
    """Add the effect of δ's estimate to `mean`, and write the columns of its error to `root`."""
    first, end, d, stride = w.status[UNSEEN], w.status[APART], w.d, w.stride
    for k in range(first, end):
        copy(diffuse_of(w)[k * stride :], root[(k - first) * stride :], height)
    for k in range(first, end):
        column, equation = root[(k - first) * stride :], w.equations[k * (d + 2) :]
        for later in range(k + 1, end):
            add_scaled(root[(later - first) * stride :], -equation[later], column, height)
        add_scaled(mean, equation[d], column, height)
        for i in range(height):
            column[i] *= math.sqrt(equation[d + 1])


@part
def _observe(w: Workspace, index: int, weights: Floats, size: float) -> float:
    """Take in a row of `w.rows`, and return its log density."""
    n, d, stride, height, columns, row = w.n, w.d, w.stride, w.status[HEIGHT], diffuse_of(w), w.reach
    h, r, floor = w.rows[index * n :], w.noises[index], (tolerances.NOISELESS * size) ** 2
    slope = diffuse.observe(w, h) if w.status[UNSEEN] else 0.0
    while True:
        v, explained, spread = w.innovations[index], 0.0, weighted(weights, w.scale, n)
        for j in range(n):
            v -= h[j] * (w.columns[j] - w.before[j])
        for c in range(w.status[WIDTH]):
            w.loads[c] = dot(h, root_of(w)[c * stride :], n)
            explained += w.loads[c] ** 2
        certain = r <= floor and explained <= (CANCELLED * spread) ** 2 + floor
        if slope or not certain:
            break
        if w.status[APART] == w.status[UNSEEN]:
            w.status[SAFE_ROW] = False
            agrees = abs(v) <= tolerances.AGREEMENT_SPREAD * spread + tolerances.AGREEMENT_SIZE * size
            if agrees or r == 0:
                return 0.0 if agrees else -math.inf
            certain = False
            break
        merge(w)
    for c in range(w.status[UNSEEN], w.status[APART]):
        row[c] = slope if slope and c == w.status[UNSEEN] else dot(h, columns[c * stride :], n)
    variance = 0.0 if certain else r + explained
    if not certain:
        _measure_rounding(w, r, variance, spread, weighted(weights, w.columns, n), size)
        length = concentrate(w, root_of(w), w.status[WIDTH], height, w.loads, math.sqrt(r), False)
        add_scaled(w.columns, v / length, w.column, height)
        for c in range(w.status[UNSEEN], w.status[APART]):
            column = columns[c * stride :]
            for i in range(height):
                moved = column[i] - row[c] / length * w.column[i]
                column[i] = cleaned(moved, abs(column[i])) if r <= floor else moved
        if r <= floor:
            _forget_rounding(w, w.scale)
    row[d] = v
    if slope:
        return _add_equation(w, variance)
    variance, fine = _sweep_equations(w, variance), (tolerances.FINE * size) ** 2
    w.status[SAFE_ROW] &= (r == 0 or r > SAFE * variance + fine) and variance > SAFE * spread**2 + fine
    return float(-(math.log(math.tau * variance) + row[d] ** 2 / variance) / 2)


@part
def _add_equation(w: Workspace, variance: float) -> float:
    """Make `w.reach` the equation of the newest part of δ, and return its diffuse log density."""
    k, d, row = w.status[UNSEEN], w.d, w.reach
    equation = w.equations[k * (d + 2) :]
    for c in range(k + 1, w.status[APART]):
        equation[c] = row[c] / row[k]
    equation[d], equation[d + 1] = row[d] / row[k], variance / row[k] ** 2
    return -math.log(math.tau) / 2 - math.log(row[k])


@part
def _sweep_equations(w: Workspace, variance: float) -> float:
    """Rotate `w.reach` into δ's equations. Its last entry is left as the innovation, whose variance is returned."""
    d, end, row = w.d, w.status[APART], w.reach
    for k in range(w.status[UNSEEN], end):
        equation, slope = w.equations[k * (d + 2) :], row[k]
        total = variance + slope**2 * equation[d + 1]
        for position in range(k + 1, end + 1):
            c = position if position < end else d
            mixed = (variance * equation[c] + slope * equation[d + 1] * row[c]) / total
            row[c], equation[c] = row[c] - slope * equation[c], mixed
        equation[d + 1] *= variance / total
        variance = total
    return variance


@part
def _measure_rounding(w: Workspace, r: float, variance: float, spread: float, level: float, size: float) -> None:
    resolution = min(max(r, (tolerances.AGREEMENT_SIZE * size) ** 2), variance) if r else variance
    errors = level / math.sqrt(resolution) + tolerances.ACCUMULATED * spread / math.sqrt(variance)
    w.errors[0] = max(w.errors[0], EPSILON * errors)


@part
def _confine(w: Workspace) -> None:
    n, centre, lower, upper = w.n, w.columns, w.start_result[w.n :], w.start_result[2 * w.n :]
    root, width, height = root_of(w), w.status[WIDTH], w.status[HEIGHT]
    for j in range(n):
        centre[j] = wrapped(centre[j]) if w.state_angles[j] else centre[j]
    for j in range(n if w.bounded else 0):
        bound, unseen = min(max(centre[j], lower[j]), upper[j]), w.status[UNSEEN]
        if bound == centre[j]:
            continue
        variance = _load_row(w, diffuse_of(w), unseen, j)
        if variance > 0:
            _regress_on_row(w, diffuse_of(w), unseen, variance, bound - centre[j])
            centre[j] = bound
            continue
        variance = _load_row(w, root, width, j)
        if variance > 0 and (w.unscented or is_entangled(w, j, variance)):
            kept = kept_variance(abs(bound - centre[j]) / math.sqrt(variance))
            _regress_on_row(w, root, width, variance, bound - centre[j])
            centre[j], w.status[SAFE_ROW] = bound, False
            if w.unscented and kept < 1:
                concentrate(w, root, width, height, w.loads, math.sqrt(variance * kept / (1 - kept)), False)
    moved = False
    for j in range(n):
        w.point[j] = min(max(centre[j], lower[j]), upper[j])
        moved = moved or w.point[j] != centre[j]
    if moved and height > n:
        _move_passengers(w, w.point)
    copy(w.point, centre, n if moved else 0)


@part
def _move_passengers(w: Workspace, target: Floats) -> None:
    """By their regression on the state, as it moves to `target`."""
    root, width = w.spare_columns, w.status[WIDTH]
    copy(root_of(w), root, width * w.stride)
    row_norms(root, w.stride, width, w.scale, w.n)
    for j in range(w.n):
        variance = _load_row(w, root, width, j)
        if variance > tolerances.SINGULAR * w.scale[j] ** 2:
            _regress_on_row(w, root, width, variance, target[j] - w.columns[j])
            concentrate(w, root, width, w.status[HEIGHT], w.loads, 0.0, False)


@part
def _load_row(w: Workspace, columns: Floats, width: int, j: int) -> float:
    for c in range(width):
        w.loads[c] = columns[c * w.stride + j]
    return dot(w.loads, w.loads, width)


@part
def _regress_on_row(w: Workspace, columns: Floats, width: int, variance: float, move: float) -> None:
    for c in range(width):
        add_scaled(w.columns, move * w.loads[c] / variance, columns[c * w.stride :], w.status[HEIGHT])


@part
def _forget_rounding(w: Workspace, terms: Floats) -> None:
    """A state whose spread has cancelled is known exactly."""
    root, width = root_of(w), w.status[WIDTH]
    row_norms(root, w.stride, width, w.column, w.n)
    for i in range(w.n):
        for c in range(width if w.column[i] <= CANCELLED * terms[i] else 0):
            root[c * w.stride + i] = 0.0
