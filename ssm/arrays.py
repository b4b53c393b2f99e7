"""The kinds of array that pass between modules."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Times = NDArray[Any]  # float64, or datetime64 without a time zone

_HUGE_PAGE = 2**18  # numbers in 2 MiB


def room(*shape: int) -> Floats:
    """`np.empty`, but on whole huge pages if large, as faulting in small ones is a big part of a fast filter's time."""
    size = math.prod(shape)
    if size < _HUGE_PAGE // 2:
        return np.empty(shape)
    block = np.empty((math.ceil(size / _HUGE_PAGE) + 1) * _HUGE_PAGE)
    first = -block.ctypes.data // block.itemsize % _HUGE_PAGE
    return block[first : first + size].reshape(shape)
