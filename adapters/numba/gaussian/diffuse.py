"""The diffuse directions that no observation has reached yet, which both forms of the belief keep in `w.columns`."""

from ssm.arrays import Floats

from ..algebra import cleaned, copy, dot, weighted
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
    n, pattern, count, result = w.n, w.step_pattern, w.status[UNSEEN], w.spare_columns
    columns, stride = diffuse_of(w), w.stride
    for i in range(n):
        if pattern[i + 1] - pattern[i] == 1:
            source, slope = columns[pattern[pattern[i]] :], w.slope[i * n + pattern[pattern[i]]]
            for c in range(count):
                result[c * n + i] = slope * source[c * stride]
        else:
            for c in range(count):
                result[c * n + i] = clean_dot(w.slope[i * n :], columns[c * stride :], n)
    for c in range(count):
        copy(result[c * n :], columns[c * stride :], n)


@inline
def clean_dot(a: Floats, b: Floats, count: int) -> float:
    value = dot(a, b, count)
    return cleaned(value, weighted(a, b, count)) if value else 0.0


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


@inline
def reaches(w: Workspace, i: int) -> bool:
    """Whether a state is diffuse."""
    c = 0
    while c < w.status[UNSEEN] and diffuse_of(w)[c * w.stride + i] == 0:
        c += 1
    return bool(c < w.status[UNSEEN])


@part
def summarise(w: Workspace) -> None:
    """Say whether any state is diffuse, and set the diagonal of `w.infinite`."""
    n, alive = w.n, False
    for i in range(n if w.d else 0):
        w.infinite[i * n + i] = reached = reaches(w, i)
        alive = alive or reached
    w.status[DIFFUSE] = alive


@inline
def complete(w: Workspace) -> None:
    """Set all of `w.infinite`, if the results hold it."""
    if w.status[DIFFUSE] and w.full_covariance:
        clean_outer(w, diffuse_of(w), w.status[UNSEEN])
