"""A program's machine code as a Python function, for programs with loops, which Python would run too slowly."""

import ctypes
import itertools

import numpy as np

from ssm.arrays import Floats
from ssm.backends import Program
from ssm.graph.numeric import Argument, NumericFunction

from .native import ARGUMENTS, compiled

_POINTERS = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (ARGUMENTS + 1))


class CompiledFunction(NumericFunction):
    def __init__(self, program: Program) -> None:
        self.size, self._code = program.size, compiled(program)
        self._widths = [1 + max(program.reads(position), default=-1) for position in range(ARGUMENTS)]
        self._call, self._starts = _POINTERS(self._code.address), [0, *itertools.accumulate(self._widths)]

    def __call__(self, *arguments: Argument) -> Floats:
        return self.over(1, *arguments)[:, 0]

    def over(self, count: int, *arguments: Argument) -> Floats:
        points = np.zeros((count, self._starts[-1] + self.size))  # each has its arguments, and then its result
        for argument, start, width in zip(arguments, self._starts, self._widths, strict=False):
            for entry in range(width):
                points[:, start + entry] = argument[entry]
        for point in itertools.islice(itertools.count(points.ctypes.data, points.strides[0]), count):
            self._call(*(point + 8 * start for start in self._starts))
        return points[:, self._starts[-1] :].T
