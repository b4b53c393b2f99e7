"""What the compiled filters share on Python's side: arrays handed over, kernels called in pieces."""

import abc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ssm import progress
from ssm.arrays import Floats, Integers
from ssm.backends import FilterArrays, FilterProblem, Program

from .compiler import native
from .compiler.structs import Struct

_ALL = 2**60
_WORK_PER_CALL = 2e8  # operations between returns to Python, for progress and for Ctrl-C


def shared_fields(problem: FilterProblem) -> dict[str, Any]:
    system, timeline = problem.system, problem.timeline
    kinds = {"starts": np.int64, "steps": np.int64, **dict.fromkeys(("t0", "t", "dt", "signals", "observed"), float)}
    return {
        **{name: getattr(system, name) for name in ("n", "m", "nominal_step", "implicit")},
        **{name: getattr(system, name).astype(np.int64) for name in ("state_angles", "observation_angles")},
        **{name: np.ascontiguousarray(getattr(timeline, name), dtype=kind) for name, kind in kinds.items()},
        "signal_count": timeline.signals.shape[1],
        "parameter_count": problem.parameters.shape[1],
        "clock": np.zeros(2),
    }


class CompiledFilter(abc.ABC):
    """One problem on one kernel. It serves one use: `run`, or `predict` and `update`, or `likelihood`."""

    arrays: FilterArrays

    def __init__(self, problem: FilterProblem, struct: Struct, kernel: Callable[..., None], row_cost: float) -> None:
        self.problem, self.struct, self.kernel, self.row_cost = problem, struct, kernel, row_cost
        self._installed: list[native.NativeFunction] = []  # which keeps their code alive

    def install(self, struct: Struct, programs: dict[str, Program]) -> None:
        for name, program in programs.items():
            self._installed.append(function := native.compiled(program))
            struct.set(**{name: function.address, f"{name}_result": np.zeros(program.size)})

    @abc.abstractmethod
    def make_room(self, series: Integers, *, in_step: bool) -> None:
        """Prepare for an item on each of these series. Items go `in_step` with each other, or one after another."""

    def storing(self, *, in_step: bool, smoothed: bool = False) -> "CompiledFilter":
        problem = self.problem
        self.arrays = FilterArrays.empty(problem, smoothed=smoothed)
        self._set_items(problem.parameters, np.arange(problem.timeline.count), self.arrays.failures, in_step=in_step)
        self.struct.set(**self.arrays.named(), storing=True, full_covariance=problem.full_covariance)
        return self

    def predict(self, row: int) -> None:
        self.kernel(self.struct, 0, self.problem.timeline.count, 2 * row, 2 * row + 1)

    def update(self, row: int) -> None:
        self.kernel(self.struct, 0, self.problem.timeline.count, 2 * row + 1, 2 * row + 2)

    def run(self) -> FilterArrays:
        for first, end, done, stop in self.pieces("filtering"):
            self.kernel(self.struct, first, end, 2 * done, 2 * stop)
        return self.arrays

    def likelihood(self, parameters: Floats, series: Integers) -> Floats:
        failures = np.zeros((len(series), 3), dtype=np.int64)
        loglik = self._set_items(parameters, series, failures, in_step=False)
        for first, end in self.batches(len(series)):
            self.kernel(self.struct, first, end, 0, _ALL)
        loglik[failures[:, 0] != 0] = -np.inf
        return loglik

    def differentiated(
        self, kernel: Callable[..., None], adjoints: Struct, parameters: Floats, series: Integers
    ) -> tuple[Floats, Floats]:
        """The log-likelihoods and their gradients, which are NaN where the kernel declines."""
        gradients = np.zeros(parameters.shape)
        adjoints.set(gradients=gradients)
        loglik = self._set_items(parameters, series, np.zeros((0, 3), dtype=np.int64), in_step=False)
        for first, end in self.batches(len(series)):
            kernel(self.struct, adjoints, first, end)
        if len(declined := np.flatnonzero(np.isnan(loglik))):
            loglik[declined], gradients[declined] = self.likelihood(parameters[declined], series[declined]), np.nan
        return loglik, gradients

    def batches(self, count: int) -> Iterator[tuple[int, int]]:
        """Ranges of items that each run to their end."""
        timeline = self.problem.timeline
        batch = max(int(_WORK_PER_CALL / self.row_cost * timeline.count / len(timeline)), 1)
        return ((first, min(first + batch, count)) for first in range(0, count, batch))

    def pieces(self, task: str) -> Iterator[tuple[int, int, int, int]]:
        """Ranges of series and of their rows: many short series at a time, or part of a long one."""
        timeline = self.problem.timeline
        rows, first = max(int(_WORK_PER_CALL / self.row_cost / max(timeline.steps.mean(), 1)), 1), 0
        while first < timeline.count:
            begin = int(timeline.starts[first])
            end = max(int(np.searchsorted(timeline.starts, begin + rows, side="right")) - 1, first + 1)
            for done in range(0, timeline.starts[end] - begin, rows):
                progress.report(task, (begin + done) / len(timeline))
                yield first, end, done, done + rows
            first = end

    def _set_items(self, parameters: Floats, series: Integers, failures: Integers, *, in_step: bool) -> Floats:
        loglik = np.zeros(len(series))
        self.struct.set(
            parameters=np.ascontiguousarray(parameters, dtype=float),
            item_series=np.ascontiguousarray(series, dtype=np.int64),
            failures=failures,
            loglik=loglik,
        )
        self.make_room(series, in_step=in_step)
        return loglik
