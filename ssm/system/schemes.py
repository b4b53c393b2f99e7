"""One step through time, for each scheme. Inputs and controls hold still during the step."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from ssm.graph.derivatives import jacobian
from ssm.graph.linalg import solve
from ssm.graph.nodes import Node
from ssm.system.equations import EXTRA, Equations

# An implicit step has converged when Newton's last change is below this share of the state.
NEWTON_TOLERANCE = 1e-9
NEWTON_ITERATIONS = 50
_SCRATCH = EXTRA + 1  # an argument position for placeholders, which no program keeps


class Step(NamedTuple):
    """The next state. For an implicit scheme it is one Newton iteration from the guess in EXTRA.

    At a converged guess, that iteration's derivatives are those of the exact solution.
    """

    state: list[Node]
    change: Node | None = None  # the iteration's relative size


def step(equations: Equations) -> Step:
    x, t, dt = equations.state, equations.t, equations.dt
    scheme = equations.model.time.scheme
    if scheme is None:
        return Step(equations.pinned(equations.dynamics(x, t), t + dt))
    if scheme == "implicit":
        return _newton(equations)
    if scheme == "imex" and equations.model.space:
        return Step(_imex(equations))

    def moved(rates: Sequence[Node], length: Node) -> list[Node]:
        return equations.pinned([a + length * rate for a, rate in zip(x, rates, strict=True)], t + length)

    k1 = equations.dynamics(x, t)
    if scheme != "rk4":
        return Step(moved(k1, dt))
    half = 0.5 * dt
    k2 = equations.dynamics(moved(k1, half), t + half)
    k3 = equations.dynamics(moved(k2, half), t + half)
    k4 = equations.dynamics(moved(k3, dt), t + dt)
    stages = zip(k1, k2, k3, k4, strict=True)
    return Step(moved([a if a is b is c is d else (a + d + 2 * (b + c)) * (1 / 6) for a, b, c, d in stages], dt))


def _with_boundaries(equations: Equations, unknown: list[Node], residuals: list[Node]) -> list[Node]:
    pinned = equations.pinned(unknown, equations.t + equations.dt)
    ties = equations.ties()
    return [unknown[i] - pinned[i] if i in ties else residual for i, residual in enumerate(residuals)]


def _node_by_node(equations: Equations) -> list[int]:
    """The order of unknowns in which coupled fields give a narrow band."""
    return sorted(range(len(equations.state)), key=lambda i: i % len(equations.nodes))


def _newton(equations: Equations) -> Step:
    graph, x, dt = equations.graph, equations.state, equations.dt
    guess = graph.argument(EXTRA, len(x))
    rates = equations.dynamics(guess, equations.t + dt)
    residuals = _with_boundaries(equations, guess, [g - a - dt * r for g, a, r in zip(guess, x, rates, strict=True)])
    matrix = jacobian(residuals, guess)
    # Diffusion makes the matrix diagonally dominant, so only a model without space needs pivoting.
    changes = solve(matrix, residuals, _node_by_node(equations), pivot=not equations.model.space)
    state = [g - change for g, change in zip(guess, changes, strict=True)]
    size = functools.partial(graph.apply, "abs")
    largest = graph.zero
    for i, row in enumerate(matrix):
        # A state near zero is only as exact as the larger terms of its equation.
        terms = size(x[i]) + graph.total(size(entry * guess[j]) for j, entry in row.items())
        scale = size(state[i]) + terms / graph.apply("max", 1, size(row.get(i, graph.zero))) + 1e-300
        largest = graph.apply("max", largest, size(changes[i]) / scale)
    return Step(state, largest)


def _imex(equations: Equations) -> list[Node]:
    """Solves new = x + dt * (reaction(x) + coefficient(x) * laplacian(new))."""
    graph, x, t, dt = equations.graph, equations.state, equations.t, equations.dt
    count = len(x)
    placeholders = graph.argument(_SCRATCH, 2 * count)
    curvature, unknown = placeholders[:count], placeholders[count:]
    coefficients = jacobian(equations.dynamics(x, t, curvature), curvature)
    if any(jacobian([entry for row in coefficients for entry in row.values()], curvature)):
        cause = "imex needs dynamics that are linear in each laplacian; use 'scheme: implicit'."
        raise equations.model.document.error(("time", "scheme"), cause)
    laplacians, zeros = equations.laplacians(unknown), [graph.zero] * count
    left = [
        u - dt * graph.total(c * laplacians[j] for j, c in row.items())
        for u, row in zip(unknown, coefficients, strict=True)
    ]
    right = [a + dt * rate for a, rate in zip(x, equations.dynamics(x, t, zeros), strict=True)]
    given = equations.pinned(zeros, t + dt)
    for i in equations.ties():
        right[i] = given[i]
    matrix = jacobian(_with_boundaries(equations, unknown, left), unknown)
    return solve(matrix, right, _node_by_node(equations), pivot=False)
