"""Any filter backend with the feature `regimes`. What its particles say of the regime is parted from the states."""

import dataclasses

import numpy as np

from ssm.methods.filtering.online import OnlineFilter
from ssm.methods.filtering.prepared import PreparedBackend, completed
from ssm.methods.filtering.problem import Estimates, Failure, FilterArrays, FilterProblem


class RegimeBackend(PreparedBackend):
    def run(self, problem: FilterProblem) -> FilterArrays:
        arrays: FilterArrays = self._backend.run(completed(problem))
        return _parted(arrays, problem.system.n) if problem.method == "pf" else arrays

    def online(self, problem: FilterProblem) -> OnlineFilter:
        inner: OnlineFilter = self._backend.online(completed(problem))
        return _OnlineParticles(inner, problem.system.n) if problem.method == "pf" else inner


class _OnlineParticles:
    def __init__(self, inner: OnlineFilter, n: int) -> None:
        self.inner, self.n, self.arrays = inner, n, _parted(inner.arrays, n)
        self.take_care, self.state, self.restore = inner.take_care, inner.state, inner.restore
        # Views, so that they follow the filter.
        self.arrays.predicted_probability = inner.arrays.predicted.mean[:, n:]
        self.arrays.filtered_probability = inner.arrays.filtered.mean[:, n:]

    def advance(self) -> int:
        if outcome := self.inner.advance():
            _parted(self.inner.arrays, self.n)
        return outcome


def _parted(arrays: FilterArrays, n: int) -> FilterArrays:
    """The entries past the first n states are the regimes' probabilities."""

    def own(whole: Estimates) -> Estimates:
        return Estimates(whole.mean[:, :n], whole.sd[:, :n], None if whole.cov is None else whole.cov[:, :n, :n])

    kind, _, index = arrays.failures.T
    kind[(kind == Failure.STATE) & (index >= n)] = Failure.TRANSITION
    parted = dataclasses.replace(
        arrays,
        predicted=own(arrays.predicted),
        filtered=own(arrays.filtered),
        predicted_probability=np.minimum(arrays.predicted.mean[:, n:], 1),
        filtered_probability=np.minimum(arrays.filtered.mean[:, n:], 1),
    )
    if arrays.smoothed:
        parted.smoothed, parted.smoothed_probability = own(arrays.smoothed), arrays.smoothed.mean[:, n:].clip(0, 1)
    of_states = ("filtered_quantile", "smoothed_quantile")
    parted.of_members = {name: each[:, :n] if name in of_states else each for name, each in arrays.of_members.items()}
    return parted
