"""The compiled EKF and UKF, from Python's side."""

import numpy as np

from ssm.arrays import Integers
from ssm.backends import FilterArrays, FilterProblem, Program, System
from ssm.limits import require_memory
from ssm.methods.filtering.gaussian.structure import bending_states, is_linear
from ssm.methods.filtering.gaussian.truncation import truncate_estimates

from ..compiler import native
from ..running import CompiledFilter, shared_fields
from .loop import filter_items, pause_size
from .smoother import smooth_items
from .square_root_smoother import link_size
from .unrolled import unrolled_programs
from .unrolled_lines import Sigma
from .workspace import SCRATCH_MATRICES, SCRATCH_VECTORS, STATUS_SIZE, Workspace


class GaussianFilter(CompiledFilter):
    def __init__(self, problem: FilterProblem) -> None:
        system = problem.system
        n, d = system.n, system.diffuse.shape[1]
        side, stride = max(n, system.m) + 2, 2 * n + d
        sigma = Sigma(problem.alpha**2 * (n + problem.kappa), problem.beta - problem.alpha**2)
        flags = {
            f"{kind}_{of}": getattr(system, f"{kind}_{of}")
            for kind in ("curved", "jumping")
            for of in ("states", "observations")
        }
        flags["bending_states"] = bending_states(system, dynamics=True)
        flags["bending_observations"] = bending_states(system, dynamics=False)
        # A column for the centre, each diffuse direction, each row's source, and each that a step or a merge adds.
        columns = (2 + 2 * d + stride + n) * stride
        self.pause_size, self.link_size, self.link_room = pause_size(n, d), link_size(d, stride), 0
        self.workspace = workspace = Workspace(
            **shared_fields(problem),
            **sigma._asdict(),
            **{name: np.append(each, each.any()).astype(np.int64) for name, each in flags.items()},
            **{name: np.zeros(4 * side + d) for name in SCRATCH_VECTORS},
            **{name: np.zeros(side * side) for name in SCRATCH_MATRICES},
            **{name: np.zeros(columns) for name in ("columns", "spare_columns", "sources")},
            **{name: np.zeros(side + STATUS_SIZE, dtype=np.int64) for name in ("seen", "order", "sequence", "status")},
            d=d,
            stride=stride,
            bounded=system.bounded,
            linear=is_linear(system),
            initial_diffuse=system.diffuse,
            unscented=problem.method == "ukf",
        )
        programs = _programs(system, sigma if problem.method == "ukf" else None)
        self.functions = {name: native.compiled(program) for name, program in programs.items()}
        for name, program in programs.items():
            workspace.set(**{name: self.functions[name].address, f"{name}_result": np.zeros(program.size)})
        super().__init__(problem, workspace, filter_items, row_cost=(n + system.m + 4) ** 3 / 8)

    def make_room(self, series: Integers, *, in_step: bool) -> None:
        apart = self.pause_size * in_step
        self.struct.set(paused=np.empty(len(series) * apart + self.pause_size), paused_apart=apart)

    def storing(self, *, in_step: bool, smoothed: bool = False) -> "GaussianFilter":
        super().storing(in_step=in_step, smoothed=smoothed)
        self.struct.set(rounding=self.arrays.rounding)
        return self

    def run(self) -> FilterArrays:
        problem, n = self.problem, self.problem.system.n
        if problem.smooth:
            history = np.empty(0 if problem.full_covariance else len(problem.timeline) * (n + n * n))
            careful_rows = np.zeros(problem.timeline.count, dtype=np.int64)
            self.struct.set(smoothing=True, history=history, careful_rows=careful_rows)
        super().run()
        for piece in self.pieces("smoothing") if problem.smooth else ():
            self._smooth(*piece)
        return truncate_estimates(problem, self.arrays)

    def _smooth(self, first: int, end: int, done: int, stop: int) -> None:
        """The kernel stops at an item that needs more links than there is room for."""
        while (first := smooth_items(self.workspace, first, end, done, stop)) < end:
            rows = max(int(self.workspace.careful_rows[first]), 2 * self.link_room, 16)
            self.link_room = rows = min(rows, int(np.diff(self.problem.timeline.starts).max()))
            require_memory(rows * self.link_size, "Smoothing in square-root form", "Use `smooth: false`.")
            self.struct.set(links=np.empty(rows * self.link_size), link_room=rows)


def _programs(system: System, sigma: Sigma | None) -> dict[str, Program]:
    names = ["start", "start_cov", "linearised_step", "linearised_observation"]
    names += ["step", "observe"] if sigma else ["step"] if system.implicit else []
    return {name: getattr(system, name) for name in names} | unrolled_programs(system, sigma)
