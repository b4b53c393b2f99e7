"""The compiled EKF and UKF, from Python's side: arrays laid out, kernels called."""

from collections.abc import Iterator

import numpy as np

from ssm import progress
from ssm.arrays import Floats, Integers
from ssm.backends import FilterArrays, FilterProblem, Program, System

from . import native
from .gaussian_loop import filter_items
from .smoother import smooth_items
from .unrolled import unrolled_programs
from .unrolled_lines import Sigma
from .workspace import Workspace

_ALL = 2**60
_WORK_PER_CALL = 2e8  # operations between returns to Python, for progress and for Ctrl-C
_FLAGS = "state_angles observation_angles curved_states curved_observations jumping_states jumping_observations"
_VECTORS = "moments residual size variances innovations pivots remainder point bends shift"
_MORE_VECTORS = "prior_variances column other_column reach adjoint doubt clock outcome"
_MATRICES = "slope noise transition transition_noise seen_slope seen_noise mixes rows gains unit rises product"
_SMOOTHER_MATRICES = "information candidate error later later_infinite gain other_product"


class GaussianFilter:
    def __init__(self, problem: FilterProblem) -> None:
        self.problem = problem
        self.workspace, self._functions = _workspace(problem)
        self.arrays = FilterArrays.empty(problem, smoothed=problem.smooth)
        timeline, size = problem.timeline, self.workspace.belief_size
        self.workspace.set(
            **self.arrays.named(),
            failures=self.arrays.failures,
            storing=True,
            full_covariance=problem.full_covariance,
            smoothing=problem.smooth,
            item_series=np.arange(timeline.count),
            parameters=np.ascontiguousarray(problem.parameters, dtype=float),
            loglik=np.zeros(timeline.count),
            # Memory that is never touched costs nothing, and most runs touch little of these two.
            paused=np.empty(timeline.count * size),
            history=np.empty(len(timeline) * size if problem.smooth else 0),
        )

    def predict(self, row: int) -> None:
        filter_items(self.workspace, 0, self.problem.timeline.count, 2 * row, 2 * row + 1)

    def update(self, row: int) -> None:
        filter_items(self.workspace, 0, self.problem.timeline.count, 2 * row + 1, 2 * row + 2)

    def run(self) -> FilterArrays:
        for first, end, done, stop in self._pieces("filtering"):
            filter_items(self.workspace, first, end, 2 * done, 2 * stop)
        for first, end, done, stop in self._pieces("smoothing") if self.problem.smooth else ():
            smooth_items(self.workspace, first, end, done, stop)
        return self.arrays

    def _pieces(self, task: str) -> Iterator[tuple[int, int, int, int]]:
        """Ranges of series and of their rows: many short series at a time, or part of a long one."""
        timeline, system = self.problem.timeline, self.problem.system
        per_row = (system.n + system.m + 4) ** 3 / 8 * max(timeline.steps.mean(), 1)
        rows, first = max(int(_WORK_PER_CALL / per_row), 1), 0
        while first < timeline.count:
            begin = timeline.starts[first]
            end = max(int(np.searchsorted(timeline.starts, begin + rows, side="right")) - 1, first + 1)
            for done in range(0, timeline.starts[end] - begin, rows):
                progress.report(task, (begin + done) / len(timeline))
                yield first, end, done, done + rows
            first = end


class GaussianLikelihood:
    """The log-likelihood alone, for many sets of parameters, with nothing stored."""

    def __init__(self, problem: FilterProblem) -> None:
        self.workspace, self._functions = _workspace(problem)

    def __call__(self, parameters: Floats, series: Integers) -> Floats:
        loglik, failures = np.zeros(len(series)), np.zeros((len(series), 3), dtype=np.int64)
        self.workspace.set(
            parameters=np.ascontiguousarray(parameters, dtype=float),
            item_series=np.ascontiguousarray(series, dtype=np.int64),
            loglik=loglik,
            failures=failures,
        )
        filter_items(self.workspace, 0, len(series), 0, _ALL)
        loglik[failures[:, 0] != 0] = -np.inf
        return loglik


def _programs(system: System, sigma: Sigma | None) -> dict[str, Program]:
    names = ["start", "start_cov", "linearised_step", "linearised_observation"]
    names += ["step", "observe"] if sigma else ["step"] if system.implicit else []
    return {name: getattr(system, name) for name in names} | unrolled_programs(system, sigma)


def _workspace(problem: FilterProblem) -> tuple[Workspace, list[native.NativeFunction]]:
    """The workspace, and the compiled functions that must outlive it."""
    system, timeline = problem.system, problem.timeline
    n, d, side = system.n, system.diffuse.shape[1], max(system.n, system.m) + 1
    sigma = Sigma(problem.alpha**2 * (n + problem.kappa), problem.beta - problem.alpha**2)
    flags = {name: getattr(system, name) for name in _FLAGS.split()}
    workspace = Workspace(
        n=n,
        m=system.m,
        d=d,
        signal_count=timeline.signals.shape[1],
        parameter_count=problem.parameters.shape[1],
        nominal_step=system.nominal_step,
        implicit=system.implicit,
        bounded=system.bounded,
        initial_diffuse=system.diffuse,
        unscented=problem.method == "ukf",
        **sigma._asdict(),
        belief_size=n + n * n + n * d + 1,
        belief=np.zeros(n + n * n + n * d + 1),
        seen=np.zeros(side, dtype=np.int64),
        order=np.zeros(side, dtype=np.int64),
        **{name: np.append(each, each.any()).astype(np.int64) for name, each in flags.items()},
        **{name: np.ascontiguousarray(getattr(timeline, name), dtype=np.int64) for name in ("starts", "steps")},
        **{
            name: np.ascontiguousarray(getattr(timeline, name), dtype=float)
            for name in ("t0", "t", "dt", "signals", "observed")
        },
        **{name: np.zeros(side) for name in f"{_VECTORS} {_MORE_VECTORS}".split()},
        **{name: np.zeros(side * side) for name in f"{_MATRICES} {_SMOOTHER_MATRICES}".split()},
    )
    functions = []
    for name, program in _programs(system, sigma if problem.method == "ukf" else None).items():
        functions.append(native.compiled(program))
        workspace.set(**{name: functions[-1].address, f"{name}_result": np.zeros(program.size)})
    return workspace, functions
