"""Random expressions on every backend, against the same ones built in 60-digit arithmetic without the parser."""

import ctypes
import functools
import operator
import random
from collections.abc import Callable
from typing import NamedTuple

import casadi
import mpmath
import numpy as np
import pytest
from lanes import lane_function

from ssm.adapters.casadi.graphs import to_sx
from ssm.adapters.numba.compiler.native import compiled
from ssm.graph.derivatives import jacobian
from ssm.graph.nodes import Graph
from ssm.graph.numeric import numeric
from ssm.graph.program import Program
from ssm.spec.grammar.expressions import FUNCTIONS, parse
from ssm.spec.grammar.lowering import Scope

NAMES = ("lambda", "E", "δ")
COUNT, POINTS = 80, 7
COMPARISON, SUM, PRODUCT, SIGNED, POWER, ATOM = range(6)
OPERATORS = {
    "+": (SUM, operator.add),
    "-": (SUM, operator.sub),
    "*": (PRODUCT, operator.mul),
    "/": (PRODUCT, operator.truediv),
    "^": (POWER, operator.pow),
    "**": (POWER, operator.pow),
}
COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
OWN_MEANINGS = {"abs": abs, "min": min, "max": max, "where": lambda condition, a, b: a if condition else b}


class Formula(NamedTuple):
    text: str  # with no more brackets than the grammar needs
    binding: int
    value: Callable

    def within(self, binding):
        return self.text if self.binding >= binding else f"({self.text})"


def applied(function, *operands):
    def value(point):
        result = function(*(each.value(point) for each in operands))
        if isinstance(result, mpmath.mpc) or not abs(result) < 1e6:
            raise ArithmeticError
        return mpmath.mpf(result)

    return value


def formula(draw, depth):
    if not depth or draw.random() < 0.1:
        index, number = draw.randrange(len(NAMES)), draw.choice([0.5, 1, 2, 3, 4, 0.3, 1.7, 2.5e-1])
        if draw.random() < 0.7:
            return Formula(NAMES[index], ATOM, lambda point: point[index])
        return Formula(str(number), ATOM, lambda _: mpmath.mpf(number))
    kind, a, b = draw.random(), formula(draw, depth - 1), formula(draw, depth - 1)
    if kind < 0.5:
        sign = draw.choice(list(OPERATORS))
        binding, function = OPERATORS[sign]
        left, right = (ATOM, SIGNED) if binding == POWER else (binding, binding + 1)
        return Formula(f"{a.within(left)} {sign} {b.within(right)}", binding, applied(function, a, b))
    if kind < 0.57:
        return Formula(f"-{a.within(SIGNED)}", SIGNED, applied(operator.neg, a))
    if kind < 0.63:
        sign = draw.choice(list(COMPARISONS))
        value = applied(getattr(operator, COMPARISONS[sign]), a, b)
        return Formula(f"{a.within(SUM)} {sign} {b.within(SUM)}", COMPARISON, value)
    name = draw.choice(list(FUNCTIONS))
    operands = [a, b, formula(draw, depth - 1)][: FUNCTIONS[name] or 3]
    function = OWN_MEANINGS.get(name) or getattr(mpmath, name)
    return Formula(f"{name}({', '.join(each.text for each in operands)})", ATOM, applied(function, *operands))


def value_and_slopes(value, point):
    """NaN where the expression is undefined, huge, or has a kink."""
    with mpmath.workdps(60):
        point, step = mpmath.matrix(point.tolist()), mpmath.mpf(10) ** -25
        try:
            here, moves = value(point), [step * mpmath.eye(len(NAMES))[:, i] for i in range(len(NAMES))]
            sides = [((value(point + move) - here) / step, (here - value(point - move)) / step) for move in moves]
        except ArithmeticError:
            return [np.nan] * (1 + len(NAMES))
        return [float(here), *(float((a + b) / 2) if abs(a - b) < 1e-12 else np.nan for a, b in sides)]


@functools.cache
def case(seed):
    """Texts, a program for the value and the slopes of each, points (names, POINTS), and the exact results."""
    draw, graph = random.Random(seed), Graph()
    formulas = [formula(draw, draw.randint(2, 4)) for _ in range(COUNT)]
    variables = graph.argument(0, len(NAMES))
    scope = Scope(graph, dict(zip(NAMES, variables, strict=True)))
    nodes = [scope(parse(each.text)) for each in formulas]
    rows = zip(nodes, jacobian(nodes, variables), strict=True)
    outputs = [entry for node, row in rows for entry in (node, *(row.get(i, graph.zero) for i in range(len(NAMES))))]
    points = np.array([[draw.uniform(-1, 2) for _ in range(POINTS)] for _ in NAMES])
    exact = [[value_and_slopes(each.value, point) for point in points.T] for each in formulas]
    return [each.text for each in formulas], Program.of(outputs), points, np.transpose(exact, (0, 2, 1))


def on_floats(program, points):
    return np.column_stack([numeric(program)(point) for point in points.T])


def on_arrays(program, points):
    return numeric(program).over(POINTS, points)


def as_machine_code(program, points):
    native, results = compiled(program), np.zeros((POINTS, program.size))
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 6)(native.address)
    for point, result in zip(points.T.copy(), results, strict=True):
        function(point.ctypes.data, None, None, None, None, result.ctypes.data)
    return results.T


def on_the_tape(program, points):
    return lane_function(program, [0])(points)


def in_casadi(program, points):
    point = casadi.SX.sym("point", len(NAMES))
    return casadi.Function("program", [point], [to_sx(program, [point])])(points).full()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("backend", [on_floats, on_arrays, as_machine_code, on_the_tape, in_casadi])
def test_values_are_exact_and_derivatives_are_finite_differences(backend, seed):
    texts, program, points, exact = case(seed)
    found = backend(program, points).reshape(exact.shape)
    assert np.isfinite(exact).mean() > 0.5
    for text, ours, theirs in zip(texts, found, exact, strict=True):
        defined = np.isfinite(theirs)
        np.testing.assert_allclose(ours[defined], theirs[defined], rtol=1e-10, atol=1e-12, err_msg=text)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("backend", [on_floats, as_machine_code, on_the_tape])
def test_what_is_undefined_is_so_everywhere(backend, seed):
    _, program, points, _ = case(seed)
    np.testing.assert_array_equal(np.isnan(backend(program, points)), np.isnan(on_arrays(program, points)))


def test_every_function_and_operator_is_drawn():
    text = " ".join(text for seed in range(5) for text in case(seed)[0])
    assert all(f"{name}(" in text for name in FUNCTIONS)
    assert all(f" {sign} " in text for sign in (*OPERATORS, *COMPARISONS))
