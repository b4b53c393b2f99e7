"""The exact gradient of the EKF's and UKF's log-likelihood, by reverse-mode differentiation of the filter.

It costs a few likelihoods however many parameters there are, and memory in proportion to the rows.
"""

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.backends import FilterProblem

from .. import GaussianFilter
from ..unrolled import unrolled_programs
from .adjoints import Adjoints
from .loop import differentiate_items
from .programs import model_adjoints
from .records import record_size

_LONGEST_TAPE = 2**28  # numbers


class DifferentiatedFilter(GaussianFilter):
    def __init__(self, problem: FilterProblem) -> None:
        super().__init__(problem)
        system, line = problem.system, problem.timeline
        n, m, front = system.n, system.m, max(system.n, system.m) + 1
        programs, varying_steps, varying_observations = model_adjoints(system)
        step = np.zeros(front + n + n * n + max(len(varying_steps), 2 * n))
        step[front - 1] = 1
        # Memory that is never touched costs nothing, and most records are short.
        records = int(np.add.reduceat(line.steps + 1, line.starts[:-1]).max())
        tape = np.empty(min(records * record_size(n, m, system.diffuse.shape[1]), _LONGEST_TAPE))
        self.adjoints = Adjoints(
            tape=tape,
            tape_size=len(tape),
            varying_steps=np.array([len(varying_steps), *varying_steps], dtype=np.int64),
            observations_vary=bool(varying_observations or self.workspace.correlated),
            step=step,
            weight=step[front - 1 :],
            mean=step[front:],
            cov=step[front + n :],
            slopes=step[front + n + n * n :],
            infinite=np.zeros(n * n),
            bounds=np.zeros(2 * n),
            observations=np.zeros(m + m * n + m * m),
            scalars=np.zeros(m * (n + 2)),
            scratch=np.zeros(4 * front),
        )
        unrolled = unrolled_programs(system, self.sigma, gradient=True)
        self.install(self.workspace, {name: each for name, each in unrolled.items() if not name.endswith("adjoint")})
        self.install(
            self.adjoints, programs | {name: each for name, each in unrolled.items() if name.endswith("adjoint")}
        )

    def gradient(self, parameters: Floats, series: Integers) -> tuple[Floats, Floats]:
        return self.differentiated(differentiate_items, self.adjoints, parameters, series)
