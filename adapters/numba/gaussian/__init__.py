"""The compiled EKF and UKF, from Python's side."""

import functools
from typing import Any

import numpy as np

from ssm.arrays import Flags, Floats, Integers
from ssm.backends import FilterArrays, FilterProblem, Program, System
from ssm.limits import require_memory
from ssm.methods.filtering.gaussian.structure import bending_states, is_linear, is_time_invariant
from ssm.methods.filtering.gaussian.truncation import truncate_estimates

from ..running import CompiledFilter, shared_fields
from .loop import filter_items, pause_size
from .products import pattern_of
from .smoother import smooth_items
from .square_root_smoother import link_size
from .unrolled import unrolled_programs
from .unrolled.lines import Sigma
from .workspace import SCRATCH_MATRICES, SCRATCH_VECTORS, STATUS_SIZE, Workspace


class GaussianFilter(CompiledFilter):
    def __init__(self, problem: FilterProblem) -> None:
        system = problem.system
        n, d = system.n, system.diffuse.shape[1]
        side, stride = max(n, system.m) + 2, 2 * n + d
        sigma = Sigma(problem.alpha**2 * (n + problem.kappa), problem.beta - problem.alpha**2)
        # A column for the centre, each diffuse direction, each row's source, and each that a step or a merge adds.
        columns = (2 + 2 * d + stride + n) * stride
        self.pause_size, self.link_size, self.link_room = pause_size(n, d), link_size(d, stride), 0
        self.workspace = workspace = Workspace(
            **shared_fields(problem),
            **sigma._asdict(),
            **_structure(system, unscented=problem.method == "ukf"),
            **{name: np.zeros(4 * side + d) for name in SCRATCH_VECTORS},
            **{name: _aligned(side * side) for name in SCRATCH_MATRICES},
            **{name: np.zeros(columns) for name in ("columns", "spare_columns", "sources")},
            **{name: np.zeros(side + STATUS_SIZE, dtype=np.int64) for name in ("seen", "order", "sequence", "status")},
            **{name: np.zeros(2 * system.m * n) for name in ("left", "right")},
            **{name: np.arange(6 * side) for name in ("counting", "nonzero")},
            d=d,
            stride=stride,
            bounded=system.bounded,
            initial_diffuse=system.diffuse,
            unscented=problem.method == "ukf",
        )
        self.sigma = sigma if problem.method == "ukf" else None
        super().__init__(problem, workspace, filter_items, row_cost=(n + system.m + 4) ** 3 / 8)
        self.install(workspace, _programs(system, self.sigma))

    def make_room(self, series: Integers, *, in_step: bool) -> None:
        apart = self.pause_size * in_step
        self.struct.set(paused=np.empty(len(series) * apart + self.pause_size), paused_apart=apart)
        # An unrolled step costs less than watching for a steady state would.
        watching = not (in_step or hasattr(self.workspace, "unrolled_update"))
        self.struct.set(time_invariant=watching and is_time_invariant(self.problem.system))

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


@functools.lru_cache(maxsize=32)
def _structure(system: System, *, unscented: bool) -> dict[str, Any]:
    n, m = system.n, system.m
    flags = {
        f"{kind}_{of}": getattr(system, f"{kind}_{of}")
        for kind in ("curved", "jumping")
        for of in ("states", "observations")
    }
    flags["bending_states"] = bending_states(system, dynamics=True)
    flags["bending_observations"] = bending_states(system, dynamics=False)
    # A regression on sigma points fills the rows of curved outputs, and correlates their noise.
    F = _nonzeros(system.linearised_step, n, n, n) | (unscented & system.curved_states)[:, None]
    H = _nonzeros(system.linearised_observation, m, m, n) | (unscented & system.curved_observations)[:, None]
    Q = _nonzeros(system.linearised_step, n + n * n, n, n) | unscented & np.outer(*[system.curved_states] * 2)
    patterns = {"noise": Q, "step": F, "flipped": F.T, "observation": H, "full": np.ones((n, n), dtype=bool)}
    correlated = any(i != j for i, j in system.equations.observation_cov())
    return {
        **{name: np.append(each, each.any()).astype(np.int64) for name, each in flags.items()},
        **{f"{name}_pattern": pattern_of(each) for name, each in patterns.items()},
        "correlated": correlated or (unscented and system.curved_observations.sum() > 1),
        "linear": is_linear(system),
    }


def _aligned(size: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    room = np.zeros(size + 7)
    return room[-room.ctypes.data % 64 // 8 :]


def _nonzeros(linearised: Program, first: int, rows: int, n: int) -> Flags:
    written = np.zeros(linearised.size, dtype=bool)
    written[[entry for entry, _ in linearised.outputs]] = True
    return written[first : first + rows * n].reshape(rows, n)


def _programs(system: System, sigma: Sigma | None) -> dict[str, Program]:
    names = ["start", "start_cov", "linearised_step", "linearised_observation"]
    names += ["step", "observe"] if sigma else ["step"] if system.implicit else []
    return {name: getattr(system, name) for name in names} | unrolled_programs(system, sigma, gradient=False)
