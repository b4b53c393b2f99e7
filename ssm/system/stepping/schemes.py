"""One step through time, for each scheme. Inputs and controls hold still during the step.

A continuous step is taken in the pieces of `ssm.system.stepping.switches`; without a switch in time there is just one.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from ssm.graph.derivatives import jacobian
from ssm.graph.linalg import solve
from ssm.graph.nodes import Node
from ssm.system.equations import EXTRA, Equations
from ssm.system.stepping.switches import Lowering, Piece, Switches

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
    state, change = _without_jumps(equations)
    if change is None:
        return Step(equations.after_jumps(state))
    *state, change = equations.after_jumps([*state, change])
    return Step(state, change)


def _without_jumps(equations: Equations) -> Step:
    x, t, dt = equations.state, equations.t, equations.dt
    scheme = equations.model.time.scheme
    if scheme is None:
        return Step(equations.pinned(equations.dynamics(x, t), t + dt))
    if scheme == "adaptive" and not equations.model.time.parts:
        return Step(equations.gap.state)
    if scheme == "implicit":
        return _newton(equations)
    switches = switches_of(equations)
    for piece in _pieces(equations, switches):
        x = (
            _imex(equations, piece, x)
            if scheme == "imex" and equations.model.space
            else _explicit(equations, piece, x)[-1]
        )
    return Step(equations.pinned(x, t + dt) if switches.conditions else x)


def switches_of(equations: Equations, *others: Node) -> Switches:
    """The switches of the dynamics, the boundary values and any other nodes."""
    x, t = equations.state, equations.t
    return equations.switches(
        [*equations.dynamics(x, t), *equations.pinned(x, t), *others] if equations.conditional else []
    )


def integral(equations: Equations, integrand: Lowering, reached: Sequence[Node]) -> Node:
    """The integral of one node over a continuous step, as if it were one more state. The step ends at `reached`."""
    x, scheme, total = equations.state, equations.model.time.scheme, equations.graph.zero
    for piece in _pieces(equations, switches_of(equations, *integrand(x, equations.t))):
        if scheme == "implicit":
            [mean] = piece.lower(integrand, reached, piece.end)
        else:
            *stages, x = _explicit(equations, piece, x)
            middle = piece.begin + 0.5 * piece.length
            times = (piece.begin, middle, middle, piece.end)
            mean, *later = (piece.lower(integrand, stage, when)[0] for stage, when in zip(stages, times, strict=False))
            if later:
                mean = (mean + 2 * later[0] + 2 * later[1] + later[2]) * (1 / 6)
        total = total + piece.length * mean
    return total


def implicit_moves(equations: Equations, reached: Sequence[Node]) -> list[Node]:
    """Backward Euler's change of the state. All pieces share one unknown, and each counts by its length."""
    moves = [equations.graph.zero] * len(reached)
    for piece in switches_of(equations).pieces:
        rates = piece.lower(equations.dynamics, _entering(equations, piece, reached, piece.end), piece.end)
        moves = [move + piece.length * rate for move, rate in zip(moves, rates, strict=True)]
    return moves


def _pieces(equations: Equations, switches: Switches) -> list[Piece]:
    return [part for piece in switches.pieces for part in piece.parts(equations.model.time.parts or 1)]


def _entering(equations: Equations, piece: Piece, state: Sequence[Node], t: Node) -> list[Node]:
    """The state with the piece's own boundary values, which may have just switched."""
    return piece.lower(equations.pinned, state, t) if piece.switches.conditions else list(state)


def _explicit(equations: Equations, piece: Piece, state: Sequence[Node]) -> list[list[Node]]:
    """The state at each stage of rk4 or Euler's method, and then at the piece's end."""
    x, t, dt, end = _entering(equations, piece, state, piece.begin), piece.begin, piece.length, piece.end

    def moved(rates: Sequence[Node], length: Node, when: Node) -> list[Node]:
        return piece.lower(equations.pinned, [a + length * rate for a, rate in zip(x, rates, strict=True)], when)

    k1 = piece.lower(equations.dynamics, x, t)
    if equations.model.time.scheme not in ("rk4", "adaptive"):
        return [x, moved(k1, dt, end)]
    half = 0.5 * dt
    k2 = piece.lower(equations.dynamics, x2 := moved(k1, half, t + half), t + half)
    k3 = piece.lower(equations.dynamics, x3 := moved(k2, half, t + half), t + half)
    k4 = piece.lower(equations.dynamics, x4 := moved(k3, dt, end), end)
    stages = zip(k1, k2, k3, k4, strict=True)
    rates = [a if a is b is c is d else (a + d + 2 * (b + c)) * (1 / 6) for a, b, c, d in stages]
    return [x, x2, x3, x4, moved(rates, dt, end)]


def _with_boundaries(equations: Equations, unknown: list[Node], residuals: list[Node]) -> list[Node]:
    pinned = equations.pinned(unknown, equations.t + equations.dt)
    ties = equations.ties()
    return [unknown[i] - pinned[i] if i in ties else residual for i, residual in enumerate(residuals)]


def _node_by_node(equations: Equations) -> list[int]:
    """The order of unknowns in which coupled fields give a narrow band."""
    return sorted(range(len(equations.state)), key=lambda i: i % len(equations.nodes))


def _newton(equations: Equations) -> Step:
    graph, x = equations.graph, equations.state
    guess = graph.argument(EXTRA, len(x))
    moves = implicit_moves(equations, guess)
    residuals = _with_boundaries(equations, guess, [g - a - move for g, a, move in zip(guess, x, moves, strict=True)])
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


def _imex(equations: Equations, piece: Piece, state: Sequence[Node]) -> list[Node]:
    """Solves new = x + dt * (reaction(x) + coefficient(x) * laplacian(new))."""
    graph, x, t, dt = equations.graph, _entering(equations, piece, state, piece.begin), piece.begin, piece.length
    count = len(x)
    placeholders = graph.argument(_SCRATCH, 2 * count)
    curvature, unknown = placeholders[:count], placeholders[count:]
    coefficients = jacobian(piece.lower(functools.partial(equations.dynamics, laplacians=curvature), x, t), curvature)
    if any(jacobian([entry for row in coefficients for entry in row.values()], curvature)):
        cause = "imex needs dynamics that are linear in each laplacian; use 'scheme: implicit'."
        raise equations.model.document.error(("time", "scheme"), cause)
    laplacians, zeros = equations.laplacians(unknown), [graph.zero] * count
    left = [
        u - dt * graph.total(c * laplacians[j] for j, c in row.items())
        for u, row in zip(unknown, coefficients, strict=True)
    ]
    reactions = piece.lower(functools.partial(equations.dynamics, laplacians=zeros), x, t)
    right = [a + dt * rate for a, rate in zip(x, reactions, strict=True)]
    given = piece.lower(equations.pinned, zeros, piece.end)
    for i in equations.ties():
        right[i] = given[i]
    matrix = jacobian(_with_boundaries(equations, unknown, left), unknown)
    return solve(matrix, right, _node_by_node(equations), pivot=False)
