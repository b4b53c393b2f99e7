"""The exact gradient of Hamilton's and Kim's log-likelihoods, by reverse-mode differentiation of the filter.

The entries for the first probabilities are the derivatives in their logarithms.
"""

import functools

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.backends import FilterProblem, Program, System
from ssm.graph.derivatives import adjoints
from ssm.system.densities import log_densities
from ssm.system.equations import EXTRA

from ...gaussian.gradient import DifferentiatedFilter
from ...gaussian.gradient.records import record_size
from .. import RegimeFilter
from .chain import ChainAdjoints
from .hamilton import differentiate_hamilton
from .kim import differentiate_kim


class DifferentiatedRegimes(RegimeFilter):
    def __init__(self, problem: FilterProblem) -> None:
        super().__init__(problem, DifferentiatedFilter)
        system, line, chain = problem.system, problem.timeline, self.chain
        assert system.regimes is not None
        (n, d), count = system.diffuse.shape, system.regimes.count
        stages = int(np.add.reduceat(np.maximum(line.steps, 1), line.starts[:-1]).max())
        self.adjoints = ChainAdjoints(
            own_count=len(system.equations.parameter),
            tape=np.empty(stages * count * (1 + chain.belief_size)),
            **{name: np.zeros(count) for name in ("logarithms", "reached", "weights")},
            **{name: np.zeros(count * (n + 2 * n * n)) for name in ("held", "collapsed")},
            moves=np.zeros(count * count),
            row=np.zeros(system.m + 3),
        )
        self.install(self.adjoints, {"transition_adjoint": system.regimes.transition_adjoint})
        if isinstance(self.gaussian, DifferentiatedFilter):
            self.gaussian.struct.set(parameter_count=chain.block)
            records = np.empty(2 * count * record_size(n, system.m, d))
            self.adjoints.set(gaussian=self.gaussian.adjoints, records=records)
        else:
            self.install(self.adjoints, {"density_adjoint": _density_adjoint(system)})

    def gradient(self, parameters: Floats, series: Integers) -> tuple[Floats, Floats]:
        differentiate = differentiate_kim if self.gaussian else differentiate_hamilton
        return self.differentiated(differentiate, self.adjoints, parameters, series)


@functools.lru_cache(maxsize=32)
def _density_adjoint(system: System) -> Program:
    """Extra is the row of data, and then its log density's adjoint."""
    weight = system.equations.graph.argument(EXTRA, system.m + 1)[-1]
    return Program.of(adjoints([(each, weight) for each in log_densities(system)], system.equations.parameter))
