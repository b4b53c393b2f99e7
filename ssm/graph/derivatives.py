"""Exact derivatives of a graph, by automatic differentiation that skips structural zeros.

A node y = g(a, b) has the tangent dy = g_a da + g_b db. In reverse mode it adds g_a y̅ to the adjoint a̅, and likewise
for b (Griewank and Walther, 2008, chapters 3 and 7).
"""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence

from ssm.errors import SpecError
from ssm.graph.loops import CARRIED, FIXED, Loop
from ssm.graph.nodes import Node, ancestors
from ssm.graph.operations import Item
from ssm.graph.program import Program
from ssm.limits import MAX_INTEGRATED_SLOPES

Row = dict[int, Node]  # a row of a sparse matrix, by column

_FLAT = {"sign", "round", "lt", "le", "eq", "ne", "crossed", "frozen", "scramble", "binade"}
# These have an infinite slope at a point that models do reach, such as k^p at k = 0.
_STEEP = {"pow", "sqrt", "asin", "acos"}
_PARTIAL_FUNCTIONS = _STEEP | {"div", "log", "log1p", "exp"}  # which may not be finite


def _call(operation: str, *operands: Node) -> Node:
    return operands[0].graph.apply(operation, *operands)


def _slope_in_exponent(power: Node, base: Node, _: Node) -> Node:
    return _call("where", power, power * _call("log", base), power.graph.zero)


def _digamma(_: Node, x: Node) -> Node:
    """The asymptotic series at x + 12, and the recurrence back down (Abramowitz and Stegun, 6.3.18 and 6.3.5)."""
    far, series = x + 12, x.graph.zero
    for coefficient in (-691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12):
        series = (series + coefficient) / (far * far)
    return _call("log", far) - 0.5 / far - series - x.graph.total(1 / (x + k) for k in range(12))


# For each operand, the partial derivative as a function of the result and the operands.
PARTIALS: dict[str, tuple[Callable[..., Node], ...]] = {
    "add": (lambda y, a, b: y.graph.one, lambda y, a, b: y.graph.one),
    "sub": (lambda y, a, b: y.graph.one, lambda y, a, b: -y.graph.one),
    "mul": (lambda y, a, b: b, lambda y, a, b: a),
    "div": (lambda y, a, b: 1 / b, lambda y, a, b: -(y / b)),
    "neg": (lambda y, a: -y.graph.one,),
    "pow": (lambda y, a, b: _call("where", b, b * _call("pow", a, b - 1), b), _slope_in_exponent),
    "exp": (lambda y, a: y,),
    "log": (lambda y, a: 1 / a,),
    "log1p": (lambda y, a: 1 / (1 + a),),
    "sqrt": (lambda y, a: 0.5 / y,),
    "sin": (lambda y, a: _call("cos", a),),
    "cos": (lambda y, a: -_call("sin", a),),
    "tan": (lambda y, a: 1 + y * y,),
    "asin": (lambda y, a: 1 / _call("sqrt", 1 - a * a),),
    "acos": (lambda y, a: -1 / _call("sqrt", 1 - a * a),),
    "atan": (lambda y, a: 1 / (1 + a * a),),
    "atan2": (lambda y, a, b: b / (a * a + b * b), lambda y, a, b: -a / (a * a + b * b)),
    "sinh": (lambda y, a: _call("cosh", a),),
    "cosh": (lambda y, a: _call("sinh", a),),
    "tanh": (lambda y, a: 1 - y * y,),
    "lgamma": (_digamma,),
    "abs": (lambda y, a: _call("sign", a),),
}


def jacobian(outputs: Sequence[Node], variables: Sequence[Node]) -> list[Row]:
    """The derivative of each output with respect to each variable."""
    return tangents(outputs, {node: {column: node.graph.one} for column, node in enumerate(variables)})


def tangents(outputs: Sequence[Node], seeds: Mapping[Node, Row]) -> list[Row]:
    """The outputs' derivatives in several directions, given those of the nodes in `seeds`."""
    rows, looped = dict(seeds), dict[Node, dict[int, Row]]()
    for node in ancestors(outputs):
        if isinstance(node.operation, Loop):
            looped[node] = _through_loop(node.operation, node.operands, rows)
        elif isinstance(node.operation, Item):
            if row := looped[node.operands[0]].get(node.operation.place):
                rows.setdefault(node, row)
        elif node not in rows and node.operation not in _FLAT and any(a in rows for a in node.operands):
            row = _chain_rule(node, [rows.get(operand, {}) for operand in node.operands])
            if row := {column: entry for column, entry in row.items() if entry.value != 0}:
                rows[node] = row
    return [rows.get(output, {}) for output in outputs]


def adjoints(seeds: Iterable[tuple[Node, Node]], variables: Sequence[Node]) -> list[Node]:
    """The gradient of the sum of output * seed over the pairs, with the seeds held fixed."""
    pairs, zero = list(seeds), variables[0].graph.zero
    order, active, undefined = ancestors(output for output, _ in pairs), set(variables), set[Node]()
    for node in order:
        if node.operation not in _FLAT and not active.isdisjoint(node.operands):
            active.add(node)
        if node.operation in _PARTIAL_FUNCTIONS or (node.operation != "where" and undefined & set(node.operands)):
            undefined.add(node)
    found: dict[Node, Node] = {}
    for output, seed in pairs:
        found[output] = found.get(output, zero) + seed
    optional = set[Node]()  # nodes in a branch that may be idle, whose NaN must then be kept out
    results: dict[Node, list[Node]] = {}  # of each loop, those with an adjoint
    for node in reversed(order):
        if node in results:
            # A loop keeps no tape, so it is differentiated forwards, in the fewer directions.
            reached = set(ancestors([node]))
            operands = tuple(dict.fromkeys(each for each in node.operands if each in active))
            basis = min([each for each in variables if each in reached], operands, key=len)
            for result, row in zip(results[node], jacobian(results[node], basis), strict=True):
                for j, slope in row.items():
                    found[basis[j]] = found.get(basis[j], zero) + slope * found[result]
        if node not in active or not node.operands or (adjoint := found.get(node, zero)) is zero:
            continue
        if isinstance(node.operation, Item):
            results.setdefault(node.operands[0], []).append(node)
            continue
        if node.operation in ("where", "min", "max"):
            condition, operands = _condition(node), node.operands[-2:]
            terms = [_call("where", condition, adjoint, zero), _call("where", condition, zero, adjoint)]
            optional.update(operands)
        else:
            operands = node.operands
            terms = [rule(node, *operands) * adjoint for rule in PARTIALS[node.operation]]
            idle = node in optional and node in undefined and node.operation not in ("add", "sub", "neg")
            if idle or node.operation in _STEEP:
                terms = [_call("where", adjoint, term, zero) for term in terms]
            optional.update(operands if node in optional else ())
        for operand, term in zip(operands, terms, strict=True):
            found[operand] = found.get(operand, zero) + term
    return [found.get(variable, zero) for variable in variables]


def curved(outputs: Sequence[Node], variables: Sequence[Node]) -> list[bool]:
    """Whether each output, as it is written, is other than affine in the variables."""
    degree = dict.fromkeys(variables, 1)
    for node in ancestors(outputs) if variables else ():
        degrees = [degree.get(operand, 0) for operand in node.operands]
        if any(degrees):
            fixed = (node.operation == "div" and not degrees[1]) or (node.operation == "where" and not degrees[0])
            affine = fixed or node.operation in ("add", "sub", "neg")
            degree[node] = max(degrees) if affine else min(sum(degrees), 2) if node.operation == "mul" else 2
    return [degree.get(output, 0) > 1 for output in outputs]


def _through_loop(loop: Loop, operands: Sequence[Node], rows: Mapping[Node, Row]) -> dict[int, Row]:
    """The derivatives of a loop's results, from a loop that carries them too."""
    given = {(i, column): a for i, operand in enumerate(operands) for column, a in rows.get(operand, {}).items()}
    if not given:
        return {}
    longer, carried, fixed = _carrying_tangents(loop, tuple(sorted(given)))
    size, zero, result = loop.body.size, operands[0].graph.zero, dict[int, Row]()
    first = [*operands[:size], *(given.get(key, zero) for key in carried)]
    ends = longer(*first, *operands[size:], *(given[key] for key in fixed))
    for (i, column), end in zip(carried, ends[size:], strict=True):
        result.setdefault(i, {})[column] = end
    return result


_Entries = Sequence[tuple[int, int]]  # pairs of a loop's operand and a direction


@functools.lru_cache(maxsize=64)
def _carrying_tangents(loop: Loop, given: _Entries) -> tuple[Loop, _Entries, _Entries]:
    """That loop, and the tangents that it takes after the carried values and after the fixed ones."""
    carried, fixed, results = loop.opened
    operands, size, graph = [*carried, *fixed], len(carried), carried[0].graph
    moves: dict[int, list[int]] = {}
    for i, row in enumerate(jacobian(results, operands)):
        for j in row:
            moves.setdefault(j, []).append(i)
    reached, pending = set(given), list(given)
    while pending:
        j, column = pending.pop()
        pending += (fresh := {(i, column) for i in moves.get(j, ())} - reached)
        reached |= fresh
        if len(reached) > MAX_INTEGRATED_SLOPES + 2 * len(operands):
            raise SpecError(
                "the slopes of so many coupled states are too much for an adaptive scheme. Use a fixed one."
            )
    inner, outer = sorted(key for key in reached if key[0] < size), [key for key in given if key[0] >= size]
    slopes = (
        graph.argument(CARRIED, size + len(inner))[size:] + graph.argument(FIXED, len(fixed) + len(outer))[len(fixed) :]
    )
    seeds: dict[Node, Row] = {}
    for (i, column), slope in zip([*inner, *outer], slopes, strict=True):
        seeds.setdefault(operands[i], {})[column] = slope
    rows = tangents(results, seeds)
    body = Program.of([*results, *(rows[i].get(column, graph.zero) for i, column in inner)])
    return loop.with_body(body, len(fixed) + len(outer)), inner, outer


def _condition(choice: Node) -> Node:
    """Whether a `where`, `min` or `max` takes the first of its two values."""
    a, b = choice.operands[-2:]
    return (
        choice.operands[0]
        if choice.operation == "where"
        else _call("le", *((a, b) if choice.operation == "min" else (b, a)))
    )


def _chain_rule(node: Node, operand_rows: list[Row]) -> Row:
    zero = node.graph.zero
    if node.operation in ("where", "min", "max"):
        # Choosing between derivatives, and not weighting them, keeps a NaN in the idle branch out.
        condition = _condition(node)
        first, second = operand_rows[-2:]
        return {j: _call("where", condition, first.get(j, zero), second.get(j, zero)) for j in first | second}
    row: Row = {}
    for rule, operand_row in zip(PARTIALS[node.operation], operand_rows, strict=True):
        partial = rule(node, *node.operands) if operand_row else zero
        for column, tangent in operand_row.items():
            term = partial * tangent
            if node.operation in _STEEP:
                term = _call("where", tangent, term, zero)
            row[column] = row.get(column, zero) + term
    return row
