"""The diffuse directions that no observation has reached yet, which both forms of the belief keep in `w.columns`."""

from ssm.arrays import Floats

from ..algebra import clean_dot, cleaned, copy
from ..compiler.kernels import inline, part
from .factors import clean_outer, concentrate
from .workspace import APART, DIFFUSE, HEIGHT, UNSEEN, Workspace


@inline
def diffuse_of(w: Workspace) -> Floats:
    return w.columns[w.stride :]


@part
def start(w: Workspace) -> None:
    for c in range(w.d):
        for i in range(w.n):
            diffuse_of(w)[c * w.stride + i] = w.initial_diffuse[i * w.d + c]
    w.status[UNSEEN], w.status[APART], w.status[HEIGHT] = w.d, w.d, w.n
    summarise(w)


@part
def predict(w: Workspace) -> None:
    n, pattern = w.n, w.step_pattern
    for c in range(w.status[UNSEEN]):
        column = diffuse_of(w)[c * w.stride :]
        for i in range(n):
            total = size = 0.0
            for position in range(pattern[i], pattern[i + 1]):
                term = w.slope[i * n + pattern[position]] * column[pattern[position]]
                total, size = total + term, size + abs(term)
            w.column[i] = cleaned(total, size)
        copy(w.column, column, n)


@part
def first_reached(w: Workspace, h: Floats) -> int:
    """The first column on which h x depends, or -1. Its slope in each is left in `w.reach`."""
    first = -1
    for c in range(w.status[UNSEEN] - 1, -1, -1):
        w.reach[c] = clean_dot(h, diffuse_of(w)[c * w.stride :], w.n)
        first = c if w.reach[c] != 0 else first
    return first


@part
def observe(w: Workspace, h: Floats) -> float:
    """Take out the direction that h x reaches, and return its slope along that, or 0 if there is none.

    The direction is left in `w.column`, and in the column after the last unseen one.
    """
    first, last, columns, height = first_reached(w, h), w.status[UNSEEN] - 1, diffuse_of(w), w.status[HEIGHT]
    if first < 0:
        return 0.0
    slope = concentrate(w, columns, last + 1, height, w.reach, 0.0, True)
    copy(columns[last * w.stride :], columns[first * w.stride :], height)  # that one was emptied
    copy(w.column, columns[last * w.stride :], height)
    w.status[UNSEEN] = last
    return slope


@part
def summarise(w: Workspace) -> None:
    """Say whether any state is diffuse, and set the diagonal of `w.infinite`."""
    n, alive = w.n, False
    for i in range(n if w.d else 0):
        c = 0
        while c < w.status[UNSEEN] and diffuse_of(w)[c * w.stride + i] == 0:
            c += 1
        w.infinite[i * n + i] = c < w.status[UNSEEN]
        alive = alive or c < w.status[UNSEEN]
    w.status[DIFFUSE] = alive


@inline
def complete(w: Workspace) -> None:
    """Set all of `w.infinite`, if the results hold it."""
    if w.status[DIFFUSE] and w.full_covariance:
        clean_outer(w, diffuse_of(w), w.status[UNSEEN])
