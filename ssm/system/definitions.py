"""A model's definitions along a path, and their standard deviations by the delta method: var d = G P G', G = ∂d/∂x."""

import functools

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.graph.derivatives import jacobian
from ssm.graph.nodes import Node
from ssm.graph.program import Program
from ssm.spec.grammar.expressions import symbol
from ssm.system.evaluation import Known, evaluate
from ssm.system.system import System


def values(system: System, names: tuple[str, ...], states: Floats, known: Known) -> Floats:
    """(rows, each definition at each node), for states (rows, n)."""
    return evaluate(_values(system, names), states.T, known).T


def standard_deviations(system: System, names: tuple[str, ...], means: Floats, covs: Floats, known: Known) -> Floats:
    """The same shape. With variances (rows, n) for `covs`, it is NaN for a definition of several states."""
    program, used = _slopes(system, names)
    slopes, result = evaluate(program, means.T, known).T, np.zeros((len(means), len(used)))
    with np.errstate(all="ignore"):
        for index, (states, last) in enumerate(zip(used, np.cumsum([len(each) for each in used]), strict=True)):
            slope = slopes[:, last - len(states) : last]
            if covs.ndim == 2 and len(states) > 1:
                result[:, index] = np.nan
                continue
            cov = covs[:, states, None] if covs.ndim == 2 else covs[:, states[:, None], states]
            weights = slope[:, :, None] * slope[:, None]
            terms = np.where(weights == 0, 0, weights * cov)
            result[:, index] = np.where(np.isinf(terms).any(axis=(1, 2)), np.inf, terms.sum(axis=(1, 2)))
        return np.sqrt(np.maximum(result, 0))


def _nodes(system: System, names: tuple[str, ...]) -> list[Node]:
    equations = system.equations
    laplacians = equations.laplacians(equations.state) if equations.model.space else None
    scopes = [equations.scope(equations.state, equations.t, site, laplacians) for site in equations.nodes]
    return [scope(symbol(name)) for name in names for scope in scopes]


@functools.lru_cache(maxsize=32)
def _values(system: System, names: tuple[str, ...]) -> Program:
    return Program.of(_nodes(system, names))


@functools.lru_cache(maxsize=32)
def _slopes(system: System, names: tuple[str, ...]) -> tuple[Program, list[Integers]]:
    """The nonzeros of G by rows, and each row's states."""
    rows = jacobian(_nodes(system, names), system.equations.state)
    return Program.of([node for row in rows for node in row.values()]), [np.array(list(row), np.int64) for row in rows]
