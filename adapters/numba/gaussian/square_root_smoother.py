"""The smoother on sources of `ssm.methods.filtering.gaussian.smoothing`, compiled.

A link is three counts (its height, its sources and its spent columns), then the columns: the centre, those of its
sources, and the spent ones. The sources are columns too: their mean, the diffuse ones, and then their root.
"""

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.tolerances import SWOLLEN_ANYWHERE

from ..algebra import add_scaled, cleaned, copy, dot, fill, multiply
from ..compiler.kernels import inline, part
from ..failures import STATE, report_failure
from ..items import set_clock
from . import square_root
from .factors import append_root, clean_outer, factorise, triangularise
from .products import add_products, combine
from .square_root import root_of
from .steps import check_belief, confine, predict, start, store, update
from .workspace import APART, DIFFUSE, HEIGHT, UNSEEN, WIDTH, Workspace

_COUNTS = 3


def link_size(d: int, stride: int) -> int:
    return _COUNTS + (1 + d + stride) * stride


_link_size = inline(link_size)


@part
def smooth_leading_rows(w: Workspace, item: int, parameter: Floats) -> bool:
    """Smooth an item's `careful_rows`, given r and N at the last of them. Returns False if the links lack room."""
    n, first_row, size = w.n, w.starts[item], _link_size(w.d, w.stride)
    rows, row, failed = w.starts[item + 1] - first_row, -1, start(w, item, parameter, True)
    while row + 1 < w.careful_rows[item] and not failed:
        if w.careful_rows[item] > w.link_room:
            return False
        row += 1
        for k in range(w.steps[first_row + row]):
            failed = failed or predict(w, set_clock(w, item, first_row + row, k), parameter)
        failed = failed or update(w, first_row + row, parameter, False)
        last = row + 1 == w.careful_rows[item]
        if last:
            square_root.merge(w)
        _take_link(w, w.links[row * size :])
        if last and not _set_sources(w):
            w.careful_rows[item] = rows
            fill(w.adjoint, 0.0, 2 * n + n * n)
    diffuse, width = w.status[UNSEEN], w.status[WIDTH]
    while row >= 0 and not failed:
        width = _through_link(w, w.links[row * size :], diffuse, width)
        if row + 1 < rows:
            confine(w, w.belief)
            failed = check_belief(w, STATE)
            store(w, w.belief, first_row + row, w.smoothed_mean, w.smoothed_sd, w.smoothed_cov)
        row -= failed == 0
    if failed:
        report_failure(w.failures, item, failed, row)
    return True


@part
def _take_link(w: Workspace, link: Floats) -> None:
    """End a row, and make its sources the passengers of the next."""
    n, stride, height, apart, width = w.n, w.stride, w.status[HEIGHT], w.status[APART], w.status[WIDTH]
    rank = triangularise(root_of(w), stride, width, n, height)
    count = apart + rank
    link[0], link[1], link[2] = height, count, width - rank
    for c in range(1 + apart + width):
        column = w.columns[c * stride :] if c <= apart else root_of(w)[(c - 1 - apart) * stride :]
        copy(column, link[_COUNTS + c * height :], height)
        fill(column[n:], 0.0, count)
        if 0 < c <= count:
            column[n + c - 1] = 1.0
    w.status[HEIGHT], w.status[WIDTH] = n + count, rank


@part
def _set_sources(w: Workspace) -> bool:
    """Those of a row with no δ, unless N has lost the digits that earlier rows need."""
    n, stride, unseen, width, root = w.n, w.stride, w.status[UNSEEN], w.status[WIDTH], root_of(w)
    N, cov, guarded = w.adjoint[n:], w.product, w.transition
    fill(w.sources, 0.0, (1 + unseen + width) * stride)
    for c in range(unseen):
        w.sources[(1 + c) * stride + c] = 1.0
    for a in range(width):
        column, terms = root[a * stride :], 0.0
        w.sources[unseen + a] = dot(column, w.adjoint, n)
        multiply(column, N, w.column, 1, n, n)
        for b in range(width):
            cov[a * width + b] = guarded[a * width + b] = (a == b) - dot(w.column, root[b * stride :], n)
        for i in range(n):
            terms += N[n * n + i] * abs(column[i])
        guarded[a * width + a] -= (1 + terms**2) / SWOLLEN_ANYWHERE
    factorise(w, guarded, width)
    for k in range(width):
        if w.pivots[k] == 0:
            return False
    append_root(w, cov, width, w.sources[(1 + unseen) * stride + unseen :], width)
    return True


@part
def _through_link(w: Workspace, link: Floats, diffuse: int, width: int) -> int:
    """Make a link's state the belief, and its passengers the sources. Returns the new width of their root."""
    n, stride, result = w.n, w.stride, w.spare_columns
    height, count, spent, loads = int(link[0]), int(link[1]), int(link[2]), link[_COUNTS + int(link[0]) :]
    for c in range(1 + diffuse + width):
        source, column, sizes = w.sources[c * stride :], result[c * stride :], w.column
        combine(column, w.zeros, source, 1, w.counting, count, loads, height, height)
        if 0 < c <= diffuse:
            fill(sizes, 0.0, height)
            for k in range(count):
                for i in range(height):
                    sizes[i] += abs(source[k] * loads[k * height + i])
            for i in range(height):
                column[i] = cleaned(column[i], sizes[i])
    add_scaled(result, 1.0, link[_COUNTS:], height)
    root = result[(1 + diffuse) * stride :]
    for c in range(spent):
        copy(loads[(count + c) * height :], root[(width + c) * stride :], height)
    copy(result, w.belief, n)
    fill(w.belief[n:], 0.0, n * n)
    add_products(w, w.belief[n:], root, root, stride, width)
    w.status[DIFFUSE] = diffuse > 0 and clean_outer(w, result[stride:], diffuse)
    width = triangularise(root[n:], stride, width + spent, height - n, height - n)
    for c in range(1 + diffuse + width):
        copy(result[c * stride + n :], w.sources[c * stride :], height - n)
    return width
