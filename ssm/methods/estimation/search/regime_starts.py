"""Starting values for a model with regimes.

Where all regimes share their values, the likelihood is level in every direction that would part them, and beyond that
it has several peaks. So the model is first fitted as one regime. Its values are then spread over the regimes in many
ways, each by about what one row of data could tell apart, and the best ascent is kept.
"""

import dataclasses

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.graph.nodes import Graph
from ssm.graph.numeric import numeric
from ssm.graph.program import Program
from ssm.methods.estimation.likelihood import Surface, Unknowns
from ssm.methods.estimation.search.optimise import best_ascent
from ssm.methods.estimation.search.starts import Roles, find_starts
from ssm.spec.grammar.lowering import Scope
from ssm.spec.model import Chain, Model
from ssm.spec.sections.regimes import switching_parameters

_SAMPLE, _ASCENTS = 128, 5  # ascents, for each member of the largest set
_LENGTHS = 10.0 ** np.arange(-20, 20, 0.25)
# The likelihood has no bound as one regime's variance closes on a few values. Such a peak means nothing.
_COLLAPSED = 1e-6
_SAME = 1e-6  # in log-likelihood


def find_regime_starts(
    model: Model, f: Surface, unknowns: Unknowns, roles: Roles, observed: Floats, *, smooth: bool
) -> tuple[Floats, Floats]:
    """As `find_starts`. Values that the spec gives, and that differ by regime, are kept."""
    search = _Search(model, f, unknowns, roles)
    usual, pooled = search.as_one_regime(observed, smooth=smooth)
    return usual, search.parted(pooled, len(observed), smooth=smooth)


def renamed(model: Model, chain: Chain, order: Integers, x: Floats) -> Floats:
    """The estimated parameters (..., unknowns) at which member i takes the part of member `order[i]`.

    That is the same model only if it treats the members alike. A probability that depends on the data becomes NaN.
    """
    graph, names = Graph(), [each.name for each in model.estimated]
    before = dict(zip(names, graph.argument(0, len(names)), strict=True))
    known = {name: graph.constant(np.nan) for name in (*model.signal_names, "t", "dt")}
    known |= {each.name: graph.constant(each.value) for each in model.parameters}
    scope, after = Scope(graph, known | before, model.definitions), dict(before)
    for family in (each for owner, each in switching_parameters(model) if owner is chain and {*each} <= {*names}):
        after |= {name: before[family[k]] for name, k in zip(family, order, strict=True)}
    rows = [(row, chain.transition[k]) for row, k in zip(chain.transition, order, strict=True)]
    for row, source in rows + ([(chain.initial, chain.initial)] if chain.initial else []):
        after |= {str(entry): scope(source[k]) for entry, k in zip(row, order, strict=True) if str(entry) in before}
    points = x.reshape(-1, len(names))
    return numeric(Program.of(list(after.values()))).over(len(points), points.T).T.reshape(x.shape)


class _Search:
    def __init__(self, model: Model, f: Surface, unknowns: Unknowns, roles: Roles) -> None:
        self.model, self.f, self.unknowns, self.roles = model, f, unknowns, roles
        self.index = index = {name: i for i, name in enumerate(unknowns.names)}
        found = [(c, [index.get(name, -1) for name in names]) for c, names in switching_parameters(model)]
        self.families = [(c, np.array(each)) for c, each in sorted(found, key=lambda f: f[1]) if min(each) >= 0]
        self.alike = [
            (chain, each)
            for chain, each in self.families
            if roles.guessed[each].any() or len(set(unknowns.start[each])) < len(each)
        ]
        rows = [row for chain in model.regimes for row in (*chain.transition, chain.initial or ())]
        self.rows = [np.array([index[str(e)] for e in row if str(e) in index], dtype=np.int64) for row in rows]

    def as_one_regime(self, observed: Floats, *, smooth: bool) -> tuple[Floats, Floats]:
        guessed = self.roles.guessed.copy()
        guessed[np.concatenate([*self.rows, *(each[1:] for _, each in self.alike)])] = False
        if not guessed.any():
            return self.unknowns.start, self.unknowns.start
        roles = dataclasses.replace(self.roles, guessed=guessed)
        usual, best = find_starts(lambda p: self.f(self._tied(p)), self.unknowns, roles, observed, smooth=smooth)
        return self._tied(usual), self._tied(best)

    def parted(self, x: Floats, rows: int, *, smooth: bool) -> Floats:
        starts = x[None]
        if self.alike:
            sample, count = self._spread(x, rows), _ASCENTS * max(len(each) for _, each in self.alike)
            # Half are the sample's best, and half its first, which lie further apart.
            starts = sample[list(dict.fromkeys([*np.argsort(-self.f(sample))[: count // 2], *range(count)]))[:count]]
        elif max(map(len, self.rows)) < 2:
            return x
        if smooth and self.alike:
            # The other values suit one regime, and pull the regimes together again unless they can adapt first.
            held = np.concatenate([each for _, each in self.alike])
            starts = np.vstack([starts, [self._maximised(start, held) for start in starts[::2]]])
        peaks = np.array([self._maximised(start) for start in starts]) if smooth else starts
        sound = [peak for peak in peaks if not self._has_collapsed(peak)]
        peaks = np.array(sound) if sound else peaks
        return self._ordered(peaks[self.f(peaks).argmax()])

    def _tied(self, points: Floats) -> Floats:
        points = points.copy()
        for _, each in self.alike:
            points[..., each] = points[..., each[:1]]
        return self.unknowns.clip(points)

    def _spread(self, x: Floats, rows: int) -> Floats:
        generator, points = np.random.default_rng(0), np.tile(x, (_SAMPLE, 1))
        for _, each in self.alike:
            draws = generator.standard_normal((_SAMPLE, len(each))) * generator.choice([0.3, 1], (_SAMPLE, 1))
            if self.unknowns.logarithmic[each].all() and x[each].all():
                points[:, each] *= np.exp(draws - 0.5)
            else:
                points[:, each] += draws * self._resolution(x, each, rows)
        lower, upper = self.unknowns.lower, self.unknowns.upper
        return np.where(points <= lower, (x + lower) / 2, np.where(points >= upper, (x + upper) / 2, points))

    def _resolution(self, x: Floats, family: Integers, rows: int) -> float:
        """How far the family must move to cost each row half a unit of log-likelihood, or to make the filter fail."""
        moves = _LENGTHS[:, None] * np.isin(np.arange(len(x)), family)
        with np.errstate(invalid="ignore"):
            loss = self.f(x[None]) - (self.f(x + moves) + self.f(x - moves)) / 2
        far = ~(loss < rows / 2)
        return float(_LENGTHS[max(int(far.argmax()) - 1, 0)] if far.any() else np.abs(x[family]).max() or 1)

    def _maximised(self, start: Floats, held: Integers | None = None) -> Floats:
        """In a row with several probabilities, each is taken as its share of what the earlier ones leave.

        So the search stays within a box, and can run along the face where the row's last entry is zero.
        """
        lower, upper, shares = self.unknowns.lower, self.unknowns.upper, start.copy()
        rows = [row for row in self.rows if len(row) > 1 and (lower[row] == 0).all() and (upper[row] == 1).all()]
        rows = [row for row in rows if sum(np.isin(other, row).sum() for other in self.rows) == len(row)]
        for row in rows:
            shares[row[1:]] /= np.maximum(1 - np.cumsum(start[row[:-1]]), 1e-300)

        def natural(points: Floats) -> Floats:
            points = points.copy()
            for row in rows:
                points[..., row[1:]] *= np.cumprod(1 - points[..., row[:-1]], axis=-1)
            return points

        shares, loglik = self.unknowns.clip(shares), float(self.f(start[None])[0])
        f: Surface = (lambda points: self.f(natural(points))) if rows else self.f
        fixed = np.isin(np.arange(len(start)), [] if held is None else held)
        box = dataclasses.replace(
            self.unknowns, lower=np.where(fixed, shares, lower), upper=np.where(fixed, shares, upper)
        )
        return natural(best_ascent(f, box, [(shares, loglik)], 0)[0])

    def _has_collapsed(self, x: Floats) -> bool:
        """A size has fallen to nothing beside the other regimes', and the likelihood is still rising."""
        for _, each in self.families:
            least = each[np.abs(x[each]).argmin()]
            if abs(x[least]) < _COLLAPSED * np.abs(x[each]).max():
                here, wider = self.f(np.array([x, np.where(np.arange(len(x)) == least, 10 * x, x)]))
                if here > wider + 0.1:
                    return True
        return False

    def _ordered(self, x: Floats) -> Floats:
        """Where regimes can swap names, the first has the highest of the first family, or the least of a size."""
        for chain in self.model.regimes:
            for first in [each for owner, each in self.alike if owner is chain][:1]:
                order = np.argsort(x[first] * (1 if self.unknowns.logarithmic[first].all() else -1), kind="stable")
                swapped = self.unknowns.clip(renamed(self.model, chain, order, x))
                before, after = self.f(np.array([x, swapped]))
                x = swapped if after > before - _SAME else x
        return x
