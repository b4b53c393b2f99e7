"""A Failure and its state or observation as one integer, which is 0 if all is well."""

from ssm.arrays import Integers
from ssm.backends import Failure

from .compiler.kernels import inline

_KINDS = len(Failure)
STATE, START, PROCESS_VARIANCE, OBSERVATION, OBSERVATION_VARIANCE, IMPOSSIBLE, TRANSITION = map(int, list(Failure)[1:])


@inline
def failure(kind: int, index: int) -> int:
    return kind + _KINDS * index


@inline
def kind_of(failed: int) -> int:
    return failed % _KINDS


@inline
def report_failure(failures: Integers, item: int, failed: int, row: int) -> None:
    failures[3 * item], failures[3 * item + 1], failures[3 * item + 2] = failed % _KINDS, row, failed // _KINDS
