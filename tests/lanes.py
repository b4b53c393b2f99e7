"""The compiled interpreter, called from Python."""

import numpy as np

from ssm.adapters.numba.compiler.interpreter import pointer
from ssm.adapters.numba.compiler.kernels import kernel
from ssm.adapters.numba.compiler.tape import Tape, run_tape


@kernel
def _run(tape, a, b, c, d, e, result, lanes):
    run_tape(tape, pointer(a), pointer(b), pointer(c), pointer(d), pointer(e), pointer(result), lanes, lanes)


def lane_function(program, varying):
    """Takes (entries, lanes) at the positions in `varying`, else (entries,). `out` may be the first argument."""
    tape = Tape(program, varying)

    def call(*arguments, out=None):
        lanes = np.shape(arguments[min(varying)])[1]
        flat = [np.require(each, float, "CW").ravel() for each in (*arguments, *[[]] * (5 - len(arguments)))]
        out = np.empty((program.size, lanes)) if out is None else out
        _run(tape, *flat, out.ravel(), lanes)
        return out

    return call
