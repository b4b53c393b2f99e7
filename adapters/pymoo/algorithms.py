"""pymoo's own algorithms, selection and termination, on a Problem that is scored a population at a time."""

import contextlib
import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem
from pymoo.termination.default import DefaultMultiObjectiveTermination, DefaultSingleObjectiveTermination

from ssm import progress
from ssm.arrays import Floats
from ssm.backends import Search

Score = Callable[[Floats], tuple[Floats, Floats]]  # from members to their costs (count, goals) and their excess


class _Cube(Problem):  # type: ignore[misc]
    def __init__(self, score: Score, size: int, goals: int) -> None:
        super().__init__(n_var=size, n_obj=goals, n_ieq_constr=1, xl=0.0, xu=1.0)
        self.score = score

    def _evaluate(self, x: Floats, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"], out["G"] = self.score(x)


class _Evaluator(Evaluator):  # type: ignore[misc]
    """It gives members their violation. pymoo would derive that for each in turn, which costs more than our model."""

    def _eval(self, problem: _Cube, pop: Any, *_: Any, **__: Any) -> None:
        costs, excess = problem.score(np.array([each.X for each in pop]))
        for member, cost, violation in zip(pop, costs, excess[:, None], strict=True):
            member.F, member.G, member.CV = cost, violation, violation
            member.evaluated.update(("F", "G", "H"))


def explore(score: Score, first: Floats, random: Any, generations: int, tolerance: float) -> tuple[Floats, bool]:
    goals, limits = score(first[:1])[0].shape[1], {"n_max_gen": generations, "n_max_evals": np.inf}
    if goals == 1:
        algorithm = DE(len(first), sampling=first, variant="DE/rand/1/bin", F=0.5, CR=0.9, prob_mut=0.0)
        period = 20 if tolerance > 1e-5 else 50
        termination = DefaultSingleObjectiveTermination(xtol=0, ftol=tolerance, period=period, **limits)
    else:
        algorithm = NSGA2(len(first), sampling=first)
        # Members of a settled front still change places, by about the gap between them.
        termination = DefaultMultiObjectiveTermination(ftol=1 / len(first), n_skip=0, period=30, **limits)
    # pymoo would print a hint if its compiled parts are missing.
    with contextlib.redirect_stdout(io.StringIO()):
        algorithm.evaluator = _Evaluator()
        algorithm.setup(_Cube(score, first.shape[1], goals), termination=termination, seed=int(random.integers(2**32)))
    while algorithm.has_next():
        algorithm.next()
        progress.report(f"generation {algorithm.n_gen}")
    return algorithm.pop.get("X"), algorithm.n_gen <= generations


def cmaes(search: Search) -> None:
    """CMA-ES (Hansen and Ostermeier, 2001) from the best member so far, and again if it ends before the search does."""
    with warnings.catch_warnings(action="ignore"):
        from pymoo.algorithms.soo.nonconvex.cmaes import CMAES  # which takes half a second

        members, costs = search.first, search.costs(search.first)
        (count, size), start = members.shape, members[costs.argmin()]

        def score(points: Floats) -> tuple[Floats, Floats]:
            """cma takes no fewer than two coordinates. It ranks, so a failure need only come last."""
            found = search.costs(points[:, :size])
            if len(points) > 1 and search.stop_reason is None:
                search.record(points[:, :size], found)
            return np.minimum(found, 1e300)[:, None], np.zeros(len(points))

        while search.stop_reason is None:
            # Left alone, cma would seed and use NumPy's global generator.
            algorithm = CMAES(np.resize(start, max(size, 2)), sigma=0.3, pop_size=count, tolfun=0, tolx=0)
            algorithm.setup(_Cube(score, max(size, 2), 1), seed=int(search.random.integers(2**32)))
            algorithm.options |= {
                "seed": np.nan,
                "randn": lambda *shape: search.random.standard_normal(shape),
                "tolfunhist": 0,
                "signals_filename": "",
            }
            while search.stop_reason is None and algorithm.has_next():
                algorithm.next()
            start = algorithm.opt[0].X[:size]
