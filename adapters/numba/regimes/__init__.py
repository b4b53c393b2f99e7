"""Hamilton's and Kim's filters, from Python's side. The smoother is the core's."""

import numpy as np

from ssm.arrays import Integers
from ssm.backends import FilterArrays, FilterProblem
from ssm.methods.filtering.gaussian.truncation import truncate_estimates
from ssm.methods.filtering.regimes.chain import History
from ssm.methods.filtering.regimes.smoothing import smooth
from ssm.system.densities import density_program

from ..gaussian import GaussianFilter
from ..running import CompiledFilter, shared_fields
from .chain import Chain
from .hamilton import hamilton_items
from .kim import kim_items


class RegimeFilter(CompiledFilter):
    def __init__(self, problem: FilterProblem, gaussian: type[GaussianFilter] = GaussianFilter) -> None:
        system, regimes = problem.system, problem.system.regimes
        assert regimes is not None
        (n, d), count = system.diffuse.shape, regimes.count
        size = n + n * n + n * d + 1
        self.chain = chain = Chain(
            **shared_fields(problem),
            **{name: np.zeros(count) for name in ("logarithms", "reached", "weights")},
            **{name: np.zeros(count * size) for name in ("held", "collapsed", "pairs", "mixture", "offsets")},
            count=count,
            block=problem.parameters.shape[1] // count - 1,
            varying=regimes.varying,
            moves=np.zeros(count * count + 1),
            forecast=np.zeros(2 * system.m + 1),
            belief_size=size,
            first_diffuse=system.diffuse,
        )
        self.gaussian = gaussian(problem) if n else None
        if self.gaussian:
            # Each pair brings its own diffuse part, and is collapsed at once, so none can carry its start apart.
            self.gaussian.struct.set(initial_diffuse=np.zeros((n, d)), linear=False)
            constants = len(getattr(self.gaussian.struct, "constants_result", ()))
            chain.set(gaussian=self.gaussian.struct, constants=np.zeros(count * constants), constant_count=constants)
        row_cost = count * count * (self.gaussian.row_cost if self.gaussian else 10)
        super().__init__(problem, chain, kim_items if n else hamilton_items, row_cost)
        self.install(chain, {"transition": regimes.transition} | ({} if n else {"density": density_program(system)}))

    def make_room(self, series: Integers, *, in_step: bool) -> None:
        """Items go one after another, in the same room."""

    def share_forecasts(self) -> None:
        """The Kalman steps leave each pair's forecast in the results' row, until the mixture's replaces it."""
        arrays = self.arrays
        if self.gaussian:
            self.gaussian.struct.set(
                predicted_observation=arrays.predicted_observation,
                predicted_observation_sd=arrays.predicted_observation_sd,
            )

    def run(self) -> FilterArrays:
        problem, arrays = self.problem, self.arrays
        self.share_forecasts()
        history = History.empty(problem) if problem.smooth else None
        if history:
            self.struct.set(smoothing=True, **vars(history))
        super().run()
        return truncate_estimates(problem, smooth(problem, arrays, history) if history else arrays)
