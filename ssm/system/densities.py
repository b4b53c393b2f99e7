"""What a row of data says about one state: the programs of the ensemble and particle filters.

Extra is the row (m), with NaN where missing. A result starts with each observation's mean (m) and variance (m).
"""

import functools
import math
from collections.abc import Sequence

from ssm.graph.derivatives import Row
from ssm.graph.linalg import Symmetric
from ssm.graph.nodes import Node
from ssm.graph.program import Program
from ssm.system.equations import EXTRA
from ssm.system.system import System, wrapped


def if_present(value: Node, node: Node, otherwise: float = 0.0) -> Node:
    return value.graph.apply("where", value.graph.apply("eq", value, value), node, otherwise)


def decorrelate(noise: Symmetric, values: Sequence[Node]) -> tuple[list[Node], list[Row]]:
    """Each observation's noise variance given the earlier ones that are present, and its share of each of those."""
    graph = values[0].graph
    columns: list[Row] = [{} for _ in values]
    for (i, j), entry in noise.items():
        columns[j][i] = entry
    variances, shares = [], [dict[int, Node]() for _ in values]
    for j, column in enumerate(columns):
        variances.append(variance := column.pop(j, graph.zero))
        for i, entry in column.items():
            shares[i][j] = if_present(values[j], graph.apply("where", variance, entry / variance, 0))
            for k in (k for k in column if k <= i):
                columns[k][i] = columns[k].get(i, graph.zero) - shares[i][j] * column[k]
    return variances, shares


def independent_residuals(
    system: System, expected: Sequence[Node], noise: Symmetric
) -> tuple[list[Node], list[Node], list[Row]]:
    """Residuals (0 where missing) made independent of each other, their variances, and the shares taken out."""
    values = system.equations.graph.argument(EXTRA, system.m)
    variances, shares = decorrelate(noise, values)
    residuals: list[Node] = []
    for value, mean, angle, row in zip(values, expected, system.observation_angles, shares, strict=True):
        residual = wrapped(value - mean) if angle else value - mean
        residuals.append(if_present(value, residual - value.graph.total(s * residuals[j] for j, s in row.items())))
    return residuals, variances, shares


@functools.lru_cache(maxsize=32)
def residual_program(system: System) -> Program:
    """Then the independent residuals (m) and their variances (m)."""
    residuals, variances, _ = independent_residuals(system, system.expected, system.equations.observation_cov())
    return Program.of([*_moments(system), *residuals, *variances])


@functools.lru_cache(maxsize=32)
def density_program(system: System) -> Program:
    """Then each observation's log density (m): 0 where it is missing, NaN where its law is invalid."""
    return Program.of([*_moments(system), *log_densities(system)])


@functools.lru_cache(maxsize=32)
def transition_program(system: System) -> Program | None:
    """Only the log density of the next state, which is extra, or NaN where it has none. None unless that is normal."""
    equations = system.equations
    noise, apply = equations.process_noise, equations.graph.apply
    if system.n != len(equations.state) or system.implicit or equations.model.time.adaptive:
        return None
    if noise.freedom or any(noise.curved):
        return None
    values, residuals, terms = equations.graph.argument(EXTRA, system.n), list[Node](), []
    variances, shares = decorrelate(noise.cov, values)
    if any(each.value == 0 for each in variances):
        return None
    for i, (value, mean, lower, upper) in enumerate(zip(values, system.stepped.state, *system.bounds, strict=True)):
        residual = wrapped(value - mean) if system.state_angles[i] else value - mean
        residuals.append(residual - equations.graph.total(s * residuals[j] for j, s in shares[i].items()))
        density = _log_density("normal", value, mean, residuals[i], variances[i], value)
        terms.append(apply("where", apply("lt", lower, value) * apply("lt", value, upper), density, math.nan))
    return Program.of([equations.graph.total(terms)])


def log_densities(system: System) -> list[Node]:
    values = system.equations.graph.argument(EXTRA, system.m)
    residuals, variances, _ = independent_residuals(system, system.expected, system.equations.observation_cov())
    laws = zip(system.distributions, values, system.expected, residuals, variances, system.shapes, strict=True)
    # A stand-in for a missing value keeps its NaN out of the derivatives.
    return [if_present(y, _log_density(law, if_present(y, y, 1), *rest)) for law, y, *rest in laws]


def _moments(system: System) -> list[Node]:
    apply, means, variances = system.equations.graph.apply, [], []
    laws = zip(system.distributions, system.expected, system.stated_variances, system.shapes, strict=True)
    for distribution, mean, variance, shape in laws:
        if distribution == "lognormal":
            mean = mean * apply("exp", variance / 2)
            variance = mean * mean * (apply("exp", variance) - 1)
        elif distribution == "student-t":
            variance = apply("where", apply("lt", 2, shape), variance * shape / (shape - 2), math.inf)
        elif distribution != "normal":
            variance = mean if distribution == "poisson" else mean + mean * mean / shape
        means.append(mean)
        variances.append(apply("where", apply("le", 0, variance), variance, math.nan))
    return means + variances


def _log_density(distribution: str, y: Node, mean: Node, residual: Node, variance: Node, shape: Node) -> Node:
    apply = y.graph.apply
    log, lgamma = functools.partial(apply, "log"), functools.partial(apply, "lgamma")
    if distribution in ("poisson", "negative-binomial"):
        density = apply("where", y, y * log(mean), 0) - lgamma(y + 1)
        if distribution == "poisson":
            density = density - mean
        else:
            constant = lgamma(y + shape) - lgamma(shape) - y * log(shape)
            density = density + constant - (y + shape) * log(1 + mean / shape)
        return apply("where", apply("le", 0, mean), density, math.nan)
    if distribution == "student-t":
        constant = lgamma((shape + 1) / 2) - lgamma(shape / 2) - log(math.pi * shape * variance) / 2
        density = constant - (shape + 1) / 2 * log(1 + residual * residual * (1 / (shape * variance)))
    else:
        change = log(y) if distribution == "lognormal" else y.graph.zero
        residual = change - log(mean) if distribution == "lognormal" else residual
        density = residual * residual * (-0.5 / variance) - (log(math.tau * variance) / 2 + change)
    return apply("where", apply("lt", 0, variance), density, math.nan)
