"""Programs as Python functions of NumPy arrays."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ssm.arrays import Floats
from ssm.graph.operations import ON_ARRAYS, ON_FLOATS
from ssm.graph.program import Program
from ssm.registry import load_backend

Argument = Floats | Sequence[Any]

_INFIX = {"add": "+", "sub": "-", "mul": "*"}


class NumericFunction:
    """Calls a program. What is undefined comes back as NaN or infinity, without a warning."""

    def __init__(self, program: Program) -> None:
        self.size = program.size
        self.entries = np.array([entry for entry, _ in program.outputs], dtype=np.intp)
        code = compile(_source(program), "<ssm program>", "exec")
        on_floats: dict[str, Any] = {**ON_FLOATS, "inf": math.inf, "nan": math.nan}
        on_arrays: dict[str, Any] = {**ON_ARRAYS, "inf": math.inf, "nan": math.nan}
        exec(code, on_floats)
        exec(code, on_arrays)
        self._on_floats, self._on_arrays = on_floats["run"], on_arrays["run"]

    def __call__(self, *arguments: Argument) -> Floats:
        """The result at one point."""
        lists = [each.tolist() if isinstance(each, np.ndarray) else each for each in arguments]
        result = np.zeros(self.size)
        try:
            result[self.entries] = self._on_floats(*lists)
        except (ArithmeticError, ValueError):
            return self.over(1, *arguments)[:, 0]
        return result

    def over(self, count: int, *arguments: Argument) -> Floats:
        """The result (size, count) at many points. An argument's entries are numbers or arrays (count,)."""
        result = np.zeros((self.size, count))
        with np.errstate(all="ignore"):
            for entry, value in zip(self.entries, self._on_arrays(*arguments), strict=True):
                result[entry] = value
        return result


@functools.lru_cache(maxsize=128)
def numeric(program: Program) -> NumericFunction:
    if program.has_loops:
        function: NumericFunction = load_backend("numba", "function", "run an adaptive scheme").function(program)
        return function
    return NumericFunction(program)


def _source(program: Program) -> str:
    """Only operation names, indexes and numbers go in here; a program holds nothing else."""
    lines = ["def run(*a):"]
    for index, (operation, *operands) in enumerate(program.instructions):
        if operation == "constant":
            value = repr(float(operands[0]))
        elif operation == "argument":
            value = f"a[{operands[0]:d}][{operands[1]:d}]"
        elif operation in _INFIX:
            value = f"v{operands[0]:d} {_INFIX[operation]} v{operands[1]:d}"
        else:
            value = f"{operation}({', '.join(f'v{operand:d}' for operand in operands)})"
        lines.append(f" v{index} = {value}")
    lines.append(f" return [{', '.join(f'v{value:d}' for _, value in program.outputs)}]")
    return "\n".join(lines)
