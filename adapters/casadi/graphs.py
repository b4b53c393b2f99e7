"""Programs as CasADi expressions, and the derivatives of one copy of a block."""

import functools
import operator
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ssm.arrays import Integers
from ssm.backends import Program

_SAME_NAME = "exp log log1p sqrt sin cos tan asin acos atan atan2 sinh cosh tanh sign lt le eq ne"
_OPERATIONS = {
    **{name: getattr(ca, name) for name in _SAME_NAME.split()},
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "abs": ca.fabs,
    # CasADi's fmin and fmax would hide a NaN behind the other operand.
    "min": lambda a, b: ca.if_else(a <= b, a, ca.if_else(b < a, b, a + b)),
    "max": lambda a, b: ca.if_else(b <= a, a, ca.if_else(a < b, b, a + b)),
    "where": lambda condition, a, b: ca.if_else(condition, a, b),
    "round": lambda a: a - ca.remainder(a, 1),
}


def to_sx(program: Program, arguments: Sequence[Any]) -> Any:
    """A program's result as a column, given a column of SX for each of its arguments."""
    entries = [ca.vertsplit(each) for each in arguments]
    return ca.vertcat(*program.interpret(entries, _OPERATIONS, ca.SX))


class Entries(NamedTuple):
    """A function that gives the nonzeros of a sparse matrix, and where each belongs."""

    function: Any
    rows: Integers
    columns: Integers


class Stage:
    """A block's program, with derivatives in the `varying` entries of its argument."""

    def __init__(self, program: Program, width: int, varying: tuple[int, ...]) -> None:
        self.argument, self.varying = ca.SX.sym("argument", width), np.array(varying, dtype=np.int64)
        self.result = to_sx(program, [self.argument])
        self._variables = ca.vertcat(ca.SX(0, 1), *(self.argument[i] for i in varying))
        # In reverse mode, a NaN in the branch not taken would reach the derivative.
        self._mode = {"allow_reverse": not any(each[0] in ("where", "min", "max") for each in program.instructions)}

    @cached_property
    def cost(self) -> Any:
        return ca.Function("cost", [self.argument], [ca.densify(self.result[0])])

    @cached_property
    def rows(self) -> Any:
        return ca.Function("rows", [self.argument], [ca.densify(self.result[1:, 0])])

    @cached_property
    def gradient(self) -> Entries:
        return self._entries([self.argument], self._jacobian(self.result[0]))

    @cached_property
    def jacobian(self) -> Entries:
        return self._entries([self.argument], self._jacobian(self.result[1:, 0]))

    @cached_property
    def hessian(self) -> Entries:
        """The upper triangle for a weighted sum of the results. Its rows and columns are both entries."""
        weights = ca.SX.sym("weights", self.result.numel())
        matrix = ca.triu(self._jacobian(self._jacobian(ca.dot(weights, self.result)).T))
        function, rows, columns = self._entries([self.argument, weights], matrix)
        return Entries(function, self.varying[rows], columns)

    def _jacobian(self, expression: Any) -> Any:
        return ca.jacobian(expression, self._variables, self._mode)

    def _entries(self, arguments: list[Any], matrix: Any) -> Entries:
        rows, columns = (np.array(each, dtype=np.int64) for each in matrix.sparsity().get_triplet())
        nonzeros = ca.vertcat(ca.SX(0, 1), *matrix.nonzeros())
        return Entries(ca.Function("entries", arguments, [nonzeros], {"cse": True}), rows, self.varying[columns])


stage_of = functools.lru_cache(maxsize=64)(Stage)
