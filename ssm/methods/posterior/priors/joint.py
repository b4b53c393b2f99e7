"""The joint prior p(x) of the estimated parameters, also as a density of unconstrained coordinates u.

    log p(u) = sum of log p(x[i] | its parents) - log P(min < x[i] < max | its parents) + log|dx/du|

Everything here works on rows: the unknowns of one series. The terms of the `local` ones, of which each series has its
own, are kept apart from those that all share. Each unknown also has a number from the data, for a weak prior to use.
"""

import math
from collections.abc import Collection, Mapping

import numpy as np

from ssm.arrays import Floats
from ssm.errors import SolverError, listing
from ssm.graph.derivatives import jacobian
from ssm.graph.nodes import Graph, Node
from ssm.graph.numeric import numeric
from ssm.graph.program import Program
from ssm.methods.estimation.likelihood import Unknowns
from ssm.methods.posterior.priors import distributions, transforms
from ssm.spec.grammar.lowering import Scope
from ssm.spec.model import Model
from ssm.spec.sections.priors import Prior, in_order, support

_POINT, _DATA, _SLOPE = range(3)  # the arguments of the programs
_STEP = 1e-5
_MOST_ROUNDS = 1000  # of drawing again where a polynomial's roots came out wrong


def data_name(name: str) -> str:
    """The symbol for an unknown's number from the data. No declared name can clash with it."""
    return f"data({name})"


class JointPrior:
    def __init__(self, model: Model, unknowns: Unknowns, priors: Mapping[str, Prior], local: Collection[str]) -> None:
        self.names, self.positions, self.start = unknowns.names, unknowns.positions, unknowns.start
        laws = [priors[name] for name in self.names]
        self.families = [law.family for law in laws]
        self.lower = np.maximum(unknowns.lower, [law.lower for law in laws])
        self.upper = np.minimum(unknowns.upper, [law.upper for law in laws])
        self.local = np.array([name in local for name in self.names])
        self.is_parent = np.array([any(name in law.parents for law in laws) for name in self.names])
        self._is_child = np.array([bool(law.parents) for law in laws])
        self.order = [self.names.index(name) for name in in_order(priors, model.document)]
        # Elsewhere truncation only changes the density by a constant.
        self.truncated = [
            i
            for i, law in enumerate(laws)
            if law.parents and law.family != "uniform" and (self.lower[i], self.upper[i]) != support(law.family)
        ]
        # The unknowns in each row of a Markov chain's probabilities. Their joint prior is cut off where they pass 1.
        rows = (row for chain in model.regimes for row in (*chain.transition, chain.initial or ()))
        shares = ([self.names.index(str(each)) for each in row if str(each) in self.names] for row in rows)
        self.shares = [each for each in shares if len(each) > 1]
        builder = _Builder(self, model, laws)
        self._natural, self._gradient = builder.of_coordinates()
        self._density, self._density_gradient, self._coordinates, self._arguments = builder.of_values()

    def natural(self, u: Floats, data: Floats) -> tuple[Floats, Floats]:
        """The values (rows, unknowns) at u, and the shared and local terms (rows, 2) of log p(u)."""
        result = _rows(self._natural, u, data)
        x, terms = result[:, :-2], result[:, -2:]
        return x, terms - self._log_masses(x, data) if self.truncated else terms

    def gradient(self, u: Floats, data: Floats, slope: Floats, share: float) -> Floats:
        """That in u of `share` of the shared term, the local term, and a function with this `slope` in x."""
        result = _rows(self._gradient, u, data, np.column_stack([slope, np.full(len(u), share)]))
        if self.truncated:
            moves = _STEP * np.eye(u.shape[1])[self.is_parent]
            points = (u + np.array([moves, -moves])[:, :, None]).reshape(-1, u.shape[1])
            data = np.tile(data, (2 * len(moves), 1))
            masses = self._log_masses(_rows(self._natural, points, data)[:, :-2], data) @ [share, 1]
            up, down = masses.reshape(2, len(moves), -1)
            result[:, self.is_parent] -= (up - down).T / (2 * _STEP)
        return result

    def of_one_row(self, data: Floats) -> "OneRow | None":
        return None if self.truncated else OneRow(self._natural, self._gradient, data.tolist())

    def density(self, x: Floats, data: Floats) -> Floats:
        """The shared and local terms (rows, 2) of log p(x)."""
        return _rows(self._density, x, data) - self._log_masses(x, data)

    def density_gradient(self, x: Floats, data: Floats, share: float) -> Floats:
        """That of `share` of the shared term and the local one, if none is `truncated`."""
        return _rows(self._density_gradient, x, data, np.full((len(x), 1), share))

    def coordinates(self, x: Floats, data: Floats) -> Floats:
        return _rows(self._coordinates, x, data)

    def draw(self, count: int, data: Floats, random: np.random.Generator) -> Floats:
        """Independent draws (count, series, unknowns), for series with these `data`."""
        found: list[Floats] = []
        for _ in range(_MOST_ROUNDS):
            x = self._ancestral(count, data, random)
            terms = _rows(self._density, x.reshape(-1, x.shape[2]), np.tile(data, (count, 1)))
            inside = np.isfinite(x).all(axis=2) & (terms.min(axis=1) != -np.inf).reshape(count, -1)
            found += list(x[inside.all(axis=1)])
            if len(found) >= count:
                return np.array(found[:count])
            if (lost := np.isnan(x).all(axis=(0, 1))).any():
                break
        raise SolverError(
            f"the prior of {listing(np.array(self.names)[lost] if lost.any() else self.names)} has next to no mass "
            "where it is allowed: within `min` and `max`, with valid arguments and stable `roots`. Change the prior."
        )

    def _ancestral(self, count: int, data: Floats, random: np.random.Generator) -> Floats:
        p = random.random((count, *data.shape))
        x = self._quantiles(p, data)
        # A row that is independent of all else is drawn again alone, as all rows at once would seldom be valid.
        for row in (row for row in self.shares if self._is_apart(row)):
            for _ in range(_MOST_ROUNDS):
                over = x[:, :, row].sum(axis=2) > 1
                if not len(again := np.flatnonzero(over.any(axis=1))):
                    break
                fresh = np.isin(np.arange(p.shape[2]), row) & (over[again, :, None] | ~self.local[row].all())
                p[again] = np.where(fresh, random.random(fresh.shape), p[again])
                x[again] = self._quantiles(p[again], data)
        return x

    def _is_apart(self, row: list[int]) -> bool:
        others = {i for each in self.shares if each != row for i in each}
        return not (self.is_parent[row].any() or self._is_child[row].any() or others & {*row})

    def _quantiles(self, p: Floats, data: Floats) -> Floats:
        count, p = len(p), np.where(self.local, p, p[:, :1]).reshape(-1, data.shape[1])
        x, data = np.tile(self.start, (len(p), 1)), np.tile(data, (count, 1))
        arguments = self._arguments_at(x, data)
        for i in self.order:
            x[:, i] = distributions.quantile(self.families[i], arguments[i], self.lower[i], self.upper[i], p[:, i])
            arguments = self._arguments_at(x, data) if self.is_parent[i] else arguments
        return x.reshape(count, -1, x.shape[1])

    def _arguments_at(self, x: Floats, data: Floats) -> Floats:
        return _rows(self._arguments, x, data).T.reshape(len(self.names), 3, -1)

    def _log_masses(self, x: Floats, data: Floats) -> Floats:
        terms = np.zeros((len(x), 2))
        if self.truncated:
            arguments = self._arguments_at(x, data)
            with np.errstate(all="ignore"):
                for i in self.truncated:
                    within = distributions.mass(self.families[i], arguments[i], self.lower[i], self.upper[i])
                    terms[:, int(self.local[i])] += np.log(np.where(within > 0, within, np.nan))
        return terms


class OneRow:
    """`natural` and `gradient` on plain numbers, which is many times as fast for one row."""

    def __init__(self, natural: Program, gradient: Program, data: list[float]) -> None:
        self._natural, self._gradient, self._data = numeric(natural), numeric(gradient), data

    def natural(self, u: list[float]) -> tuple[Floats, float]:
        result = self._natural(u, self._data)
        return result[:-2], result[-2] + result[-1]

    def gradient(self, u: list[float], slope: Floats) -> Floats:
        return self._gradient(u, self._data, [*slope.tolist(), 1.0])


def _rows(program: Program, *arguments: Floats) -> Floats:
    return numeric(program).over(len(arguments[0]), *(each.T for each in arguments)).T


class _Builder:
    def __init__(self, prior: JointPrior, model: Model, laws: list[Prior]) -> None:
        self.prior, self.model, self.laws, self.graph = prior, model, laws, Graph()
        self.point, data = (self.graph.argument(position, len(laws)) for position in (_POINT, _DATA))
        self.known = {each.name: self.graph.constant(each.value) for each in model.parameters}
        self.known |= {data_name(name): node for name, node in zip(prior.names, data, strict=True)}
        index = {name: i for i, name in enumerate(prior.names)}
        free = {
            name
            for name, i in index.items()
            if np.isinf([prior.lower[i], prior.upper[i]]).all() and laws[i].family != "uniform"
        }
        self.polynomials = [
            (each, [index[name] for name in each.parameters if name in index]) for each in model.polynomials
        ]
        # Any other is kept stable by refusing the points where it is not.
        self.mapped = [
            (each.sign, members)
            for each, members in self.polynomials
            if members and {*each.parameters} <= free and len({*prior.local[members]}) == 1
        ]

    def of_coordinates(self) -> tuple[Program, Program]:
        graph, u = self.graph, self.point
        x, terms = dict[int, Node](), [graph.zero, graph.zero]
        for sign, members in self.mapped:
            coefficients, slope = transforms.autoregression([u[i] for i in members])
            x |= {i: sign * each for i, each in zip(members, coefficients, strict=True)}
            terms[int(self.prior.local[members[0]])] += slope
        for i in self.prior.order:
            if i not in x:
                x[i], slope = transforms.bounded(u[i], *self.reach(i, self.scope(x)))
                terms[int(self.prior.local[i])] += slope
        values = [x[i] for i in range(len(u))]
        shared, local = (a + b for a, b in zip(terms, self.terms(values), strict=True))
        *slopes, share = graph.argument(_SLOPE, len(u) + 1)
        total = share * shared + local + graph.total(a * b for a, b in zip(slopes, values, strict=True))
        return Program.of([*values, shared, local]), Program.of(jacobian([total], u)[0], len(u))

    def of_values(self) -> tuple[Program, ...]:
        x, scope = self.point, self.scope(dict(enumerate(self.point)))
        u = [transforms.unbounded(each, *self.reach(i, scope)) for i, each in enumerate(x)]
        for sign, members in self.mapped:
            for i, r in zip(members, transforms.partial_autocorrelations([sign * x[i] for i in members]), strict=True):
                u[i] = self.graph.apply("log", (1 + r) / (1 - r)) / 2
        arguments = {3 * i + j: scope(each) for i, law in enumerate(self.laws) for j, each in enumerate(law.arguments)}
        shared, local = self.terms(x)
        slopes = jacobian([self.graph.argument(_SLOPE, 1)[0] * shared + local], x)[0]
        return Program.of([shared, local]), Program.of(slopes, len(x)), Program.of(u), Program.of(arguments, 3 * len(x))

    def scope(self, x: Mapping[int, Node]) -> Scope:
        values = {self.prior.names[i]: node for i, node in x.items()}
        return Scope(self.graph, self.known | values, self.model.definitions)

    def bounds(self, i: int, scope: Scope) -> tuple[Node, Node]:
        lower, upper = self.graph.constant(self.prior.lower[i]), self.graph.constant(self.prior.upper[i])
        if self.laws[i].family != "uniform":
            return lower, upper
        low, high = map(scope, self.laws[i].arguments)
        return self.graph.apply("max", lower, low), self.graph.apply("min", upper, high)

    def reach(self, i: int, scope: Scope) -> tuple[Node, Node]:
        """The bounds, within what earlier probabilities leave of a row. So no coordinate meets a wall there."""
        (lower, upper), earlier = self.bounds(i, scope), self.prior.order[: self.prior.order.index(i)]
        for row in (row for row in self.prior.shares if i in row):
            taken = self.graph.total(scope.values[self.prior.names[k]] for k in row if k in earlier)
            upper = self.graph.apply("min", upper, 1 - taken)
        return lower, upper

    def terms(self, x: list[Node]) -> list[Node]:
        apply, scope, terms = self.graph.apply, self.scope(dict(enumerate(x))), [self.graph.zero, self.graph.zero]
        for i, law in enumerate(self.laws):
            lower, upper = self.bounds(i, scope)
            arguments = [lower, upper] if law.family == "uniform" else [scope(each) for each in law.arguments]
            term, inside = distributions.log_density(law.family, x[i], arguments), self.graph.one
            if law.family == "uniform":
                inside = apply("le", lower, x[i]) * apply("le", x[i], upper)
            terms[int(self.prior.local[i])] += apply("where", inside, term, -math.inf)
        for polynomial, members in self.polynomials:
            coefficients = [polynomial.sign * scope.values[name] for name in polynomial.parameters]
            for r in transforms.partial_autocorrelations(coefficients) if members else ():
                terms[int(self.prior.local[members].any())] += apply("where", apply("lt", r * r, 1), 0, -math.inf)
        for row in self.prior.shares:
            valid = apply("le", self.graph.total(x[i] for i in row), 1)
            terms[int(self.prior.local[row].any())] += apply("where", valid, 0, -math.inf)
        return terms
