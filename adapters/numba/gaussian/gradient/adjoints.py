"""What the gradient's kernel reads and writes, beside the filter's workspace."""

from ssm.arrays import Floats, Integers

from ...compiler.structs import Struct


class Adjoints(Struct):
    gradients: Floats  # by item and parameter
    tape: Floats  # what the filter did, a record for each step and each row
    tape_size: int

    # The addresses of the programs, and a result buffer for each.
    start_adjoint: int
    start_adjoint_result: Floats
    step_adjoint: int
    step_adjoint_result: Floats
    row_adjoint: int
    row_adjoint_result: Floats
    unrolled_predict_adjoint: int
    unrolled_predict_adjoint_result: Floats
    unrolled_update_adjoint: int
    unrolled_update_adjoint_result: Floats

    varying_steps: Integers  # how many entries of a step's slope vary, then their positions
    observations_vary: int  # whether the adjoint of their slope is needed

    # max(n, m) numbers that a program needs too; then `weight`, `mean`, `cov`, and the adjoints of the varying slopes.
    step: Floats
    weight: Floats  # the adjoint of a row's log density, which is 1 unless there are regimes
    mean: Floats
    cov: Floats
    slopes: Floats
    infinite: Floats  # of B B'
    bounds: Floats
    observations: Floats  # of their mean (m), slope (m, n) and noise (m, m)
    scalars: Floats  # of each scalar observation's slope (n), residual and noise
    scratch: Floats
