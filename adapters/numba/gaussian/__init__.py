"""The compiled EKF and UKF, from Python's side."""

import numpy as np

from ssm.arrays import Integers
from ssm.backends import FilterArrays, FilterProblem, Program, System

from ..compiler import native
from ..running import CompiledFilter, shared_fields
from .loop import filter_items
from .smoother import smooth_items
from .unrolled import unrolled_programs
from .unrolled_lines import Sigma
from .workspace import SCRATCH_MATRICES, SCRATCH_VECTORS, Workspace


class GaussianFilter(CompiledFilter):
    def __init__(self, problem: FilterProblem) -> None:
        system = problem.system
        n, d, side = system.n, system.diffuse.shape[1], max(system.n, system.m) + 2
        sigma = Sigma(problem.alpha**2 * (n + problem.kappa), problem.beta - problem.alpha**2)
        flags = {
            f"{kind}_{of}": getattr(system, f"{kind}_{of}")
            for kind in ("curved", "jumping")
            for of in ("states", "observations")
        }
        self.belief_size = n + n * n + n * d + 1
        workspace = Workspace(
            **shared_fields(problem),
            **sigma._asdict(),
            **{name: np.append(each, each.any()).astype(np.int64) for name, each in flags.items()},
            **{name: np.zeros(side) for name in SCRATCH_VECTORS},
            **{name: np.zeros(side * side) for name in SCRATCH_MATRICES},
            **{name: np.zeros(side, dtype=np.int64) for name in ("seen", "order")},
            d=d,
            bounded=system.bounded,
            initial_diffuse=system.diffuse,
            unscented=problem.method == "ukf",
            belief_size=self.belief_size,
            belief=np.zeros(self.belief_size),
        )
        programs = _programs(system, sigma if problem.method == "ukf" else None)
        self.functions = {name: native.compiled(program) for name, program in programs.items()}
        for name, program in programs.items():
            workspace.set(**{name: self.functions[name].address, f"{name}_result": np.zeros(program.size)})
        super().__init__(problem, workspace, filter_items, row_cost=(n + system.m + 4) ** 3 / 8)

    def make_room(self, series: Integers, *, in_step: bool) -> None:
        apart = self.belief_size * in_step
        self.struct.set(paused=np.empty(len(series) * apart + self.belief_size), paused_apart=apart)

    def run(self) -> FilterArrays:
        if not self.problem.smooth:
            return super().run()
        # Memory that is never touched costs nothing, and most runs touch little of this.
        self.struct.set(smoothing=True, history=np.empty(len(self.problem.timeline) * self.belief_size))
        super().run()
        for piece in self.pieces("smoothing"):
            smooth_items(self.struct, *piece)  # type: ignore[arg-type]
        return self.arrays


def _programs(system: System, sigma: Sigma | None) -> dict[str, Program]:
    names = ["start", "start_cov", "linearised_step", "linearised_observation"]
    names += ["step", "observe"] if sigma else ["step"] if system.implicit else []
    return {name: getattr(system, name) for name in names} | unrolled_programs(system, sigma)
