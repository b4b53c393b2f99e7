"""Constrained parameters x as functions of unconstrained u, with log|dx/du|, on a graph.

One bound gives x = bound ± exp(u), and two the logistic function. The coefficients of a stationary autoregression
follow from partial autocorrelations tanh(u), by the Durbin-Levinson recursion (Monahan, 1984; Jones, 1987).
"""

import math
from collections.abc import Sequence

from ssm.graph.nodes import Node


def bounded(u: Node, lower: Node, upper: Node) -> tuple[Node, Node]:
    apply, open_below, open_above = u.graph.apply, lower.value == -math.inf, upper.value == math.inf
    if open_below and open_above:
        return u, u.graph.zero
    if open_below or open_above:
        return (upper - apply("exp", u) if open_below else lower + apply("exp", u)), u
    size = apply("abs", u)
    slope = apply("log", upper - lower) - size - 2 * apply("log1p", apply("exp", -size))
    return lower + (upper - lower) / (1 + apply("exp", -u)), slope


def unbounded(x: Node, lower: Node, upper: Node) -> Node:
    apply, open_below, open_above = x.graph.apply, lower.value == -math.inf, upper.value == math.inf
    if open_below and open_above:
        return x
    if open_below or open_above:
        return apply("log", upper - x if open_below else x - lower)
    return apply("log", (x - lower) / (upper - x))


def autoregression(u: Sequence[Node]) -> tuple[list[Node], Node]:
    apply, coefficients, slope = u[0].graph.apply, list[Node](), u[0].graph.zero
    for order, each in enumerate(u, 1):
        r = apply("tanh", each)
        coefficients = [*(a - r * b for a, b in zip(coefficients, reversed(coefficients), strict=True)), r]
        slope = slope + (order // 2 + 1) * apply("log1p", -r) + (order + 1) // 2 * apply("log1p", r)
    return coefficients, slope


def partial_autocorrelations(coefficients: Sequence[Node]) -> list[Node]:
    """All lie between -1 and 1 just if the autoregression is stationary."""
    rest, found = list(coefficients), list[Node]()
    while rest:
        found.insert(0, r := rest.pop())
        rest = [(a + r * b) / (1 - r * r) for a, b in zip(rest, reversed(rest), strict=True)]
    return found
