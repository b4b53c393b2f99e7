"""The saddle path at a steady state, to first order, by the generalised Schur form (Klein, 2000).

The linearised conditions are A z + B z⁺ = 0. On a saddle, n of the roots of det(A + s B) are stable (Blanchard and
Kahn, 1980), and their subspace gives z = M x: the optimal rule, and the Hessian ∂λ/∂x of the value. That expands the
Hamiltonian, and so counts the costate times the curvature of the dynamics (Benigno and Woodford, 2012).
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ssm.arrays import Floats
from ssm.errors import SolverError, listing, quote
from ssm.methods.control.infinite import steady
from ssm.methods.control.infinite.conditions import Conditions, Linearised, equilibrated
from ssm.methods.control.infinite.discount import Discount
from ssm.methods.control.problem import Problem

UNIT_ROOT = 1e-7  # a mode that loses less than this in a step does not decay
_FASTEST = 1e3  # a root beyond this many times 1 / step is an infinite one, moved by rounding
_MOST_EXAMINED = 40
_NEAR = 1e-3  # of each value: so near to a steady state, a point that the user gives is that steady state


@dataclass(frozen=True)
class Saddle:
    """Costs are to be minimised, and are valued at the discount's `since`."""

    state: Floats
    controls: Floats
    costate: Floats
    cost: float  # of a step, or per unit of time
    roots: Floats  # (2 n, 2): real and imaginary parts, the stable ones first
    constrained: bool  # whether any bound or constraint is active
    fault: str = ""  # why there is no rule, if there is none
    policy: Floats | None = None  # ∂u/∂x
    hessian: Floats | None = None  # ∂λ/∂x
    transition: Floats | None = None  # ∂x⁺/∂(x, u) of the plant
    radius: float = math.inf  # by which a deviation shrinks in a step, leaving out the states that nothing moves

    @property
    def decays(self) -> bool:
        return self.radius < 1 - UNIT_ROOT


@dataclass(frozen=True)
class SteadyState:
    """In continuous time `exact` is that of the differential equations. It is `stepped` in discrete time."""

    discount: Discount
    exact: Saddle
    stepped: Saddle  # for controls that hold over each step of the spec's scheme
    others: int = 0  # steady states that were found and are no saddles

    def text(self, problem: Problem) -> str:
        names = [*problem.model.state_names, *problem.model.control_names]
        values = [*self.exact.state, *self.exact.controls]
        return listing((f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True)), 4)


def optimal_steady_state(problem: Problem, discount: Discount, wanted: dict[int, float]) -> SteadyState:
    """The only saddle, or the nearest to the values `wanted`, by position among the states and controls."""
    conditions, near = (
        Conditions(problem, discount, stepped=not problem.continuous),
        np.append(problem.start, problem.guess),
    )
    near[list(wanted)] = list(wanted.values())
    chosen, size = list(wanted) or conditions.x, np.maximum(conditions.typical, np.abs(near))
    points = steady.search(conditions, near)
    points.sort(key=lambda each: float(np.abs((each.z[conditions.primal] - near) / size)[chosen].sum()))
    points = _worth_keeping(conditions, points)
    found = [_examined(conditions, each) for each in points[:_MOST_EXAMINED]]
    saddles = [each for each in found if each.stepped.decays]
    if not found:
        raise SolverError(
            "found no optimal steady state. If the model grows or shrinks without end, detrend it: divide each growing "
            "state and control by its trend or by a state. If there is one, give a point near it with `about`. "
            "Or give a distant finite `time.end`, as cake eating and AK growth need: the early rows hardly feel it."
        )
    if not saddles:
        nearest = min(found, key=lambda each: bool(each.stepped.fault))
        # A fault of the steps alone is beside the point if the equations themselves have no saddle.
        judged = nearest.stepped if nearest.exact.decays or not nearest.stepped.fault else nearest.exact
        cause, remedy = judged.fault or _why_no_decay(judged), "If the model grows without end, detrend it."
        if abs(judged.radius - 1) <= UNIT_ROOT:
            remedy = "For the rule at such a point, use the method lqr with `about`, `affine` and no `time.end`."
        raise SolverError(
            f"the steady state at {nearest.text(problem)} is no saddle, so no optimal path leads into it: {cause}. "
            f"{remedy} If there is another steady state, give a point near it with `about`. "
            "Or give a finite `time.end`."
        )
    if len(saddles) > 1 and not wanted:
        name, value = problem.model.state_names[0], saddles[0].exact.state[0]
        listed = "; ".join(each.text(problem) for each in saddles[:4]) + "; and more" * (len(saddles) > 4)
        raise SolverError(
            f"there are several optimal steady states, each a saddle: {listed}. Choose one with `about`, such as "
            f"--about {name}={value:.4g}. The best depends on the initial state, so compare their objectives."
        )
    return SteadyState(discount, saddles[0].exact, saddles[0].stepped, len(found) - len(saddles))


def _worth_keeping(conditions: Conditions, points: list[steady.Point]) -> list[steady.Point]:
    """A steady state keeps the soft constraints, so it is optimal only if breaking them would cost more."""
    problem, programs = conditions.problem, conditions.problem.programs
    [prices] = problem.prices(np.array([conditions.discount.since]), np.empty((1, 0)))
    gains = [each.z[conditions.mu[programs.soft_places]] for each in points]
    kept = [each for each, gain in zip(points, gains, strict=True) if (gain <= prices).all()]
    if points and not kept:
        j, factor = int((gains[0] > prices).argmax()), conditions.discount.factor
        raise SolverError(
            f"it pays to break the soft constraint {quote(programs.soft[j].text)} for ever, which needs a finite "
            f"`time.end`. The steady state keeps it at a price above {gains[0][j] / factor:.6g}, in current value."
        )
    return kept


def steady_state_at(problem: Problem, discount: Discount, point: Floats) -> SteadyState | None:
    """The steady state that these states and controls are, but for rounding. It need be no saddle."""
    conditions = Conditions(problem, discount, stepped=not problem.continuous)
    [z], [converged] = steady.solved(conditions, point[None], conditions.equal[None])
    slack = _NEAR * np.maximum(np.abs(point), 1e-6 * conditions.typical)
    near = converged and (np.abs(z[conditions.primal] - point) <= slack).all()
    return _examined(conditions, steady.Point(z, conditions.equal)) if near else None


def _why_no_decay(saddle: Saddle) -> str:
    if saddle.radius > 1 + UNIT_ROOT:
        return f"under the best rule a deviation grows by {saddle.radius:.6g} a step"
    return "it has a unit root, so where a path comes to rest depends on where it starts"


def _examined(conditions: Conditions, point: steady.Point) -> SteadyState:
    exact = stepped = _saddle(conditions, point)
    if not conditions.stepped:
        by_steps = Conditions(conditions.problem, conditions.discount, stepped=True)
        [z], [converged] = steady.solved(by_steps, point.z[None, conditions.primal], point.active[None])
        stepped = _saddle(by_steps, steady.Point(z, point.active)) if converged else _unresolved(exact)
    return SteadyState(conditions.discount, exact, stepped)


def _unresolved(exact: Saddle) -> Saddle:
    fault = exact.fault or "it is lost in steps of this length; shorten `time.step`"
    return Saddle(exact.state, exact.controls, exact.costate, exact.cost, exact.roots, exact.constrained, fault)


def _saddle(conditions: Conditions, point: steady.Point) -> Saddle:
    z, n, step, frozen = (
        point.z,
        len(conditions.x),
        conditions.problem.model.time.step,
        conditions.problem.programs.frozen,
    )
    state = conditions(z[None], point.active[None])
    local, ([rows], [columns]) = (
        Linearised(*(each[0] for each in state)),
        conditions.scales(z[None], state, point.active[None]),
    )
    both = np.abs(local.now) + np.abs(local.later) / (1 if conditions.stepped else step)
    rows, columns = np.array([rows, columns]) * equilibrated(rows[:, None] * both * columns)

    def rates(alpha: Floats, beta: Floats) -> Floats:
        """The growth of each mode in a step, as a logarithm."""
        with np.errstate(all="ignore"):
            s = alpha / beta
            if conditions.stepped:
                return np.asarray(np.log(np.abs(s)))
            return np.where(np.abs(s) < _FASTEST / step, np.real(s) * step, np.inf)

    # The roots pair off about half the discount, and the optimum takes the lower of each pair.
    middle = conditions.discount.rate * step / 2 - UNIT_ROOT / 10
    pencil = (rows[:, None] * each * columns for each in (-local.now, local.later))
    known = z[conditions.x], z[conditions.u], z[conditions.costate], float(local.cost)
    try:
        with warnings.catch_warnings(action="ignore"):
            S, T, alpha, beta, _, Z = scipy.linalg.ordqz(*pencil, sort=lambda a, b: rates(a, b) < middle)
    except (ValueError, np.linalg.LinAlgError):
        return Saddle(*known, np.full((2 * n, 2), np.nan), bool(point.active.any()), "its linearisation is singular")
    growth = rates(alpha, beta)
    stable, roots = int((growth < middle).sum()), _roots(alpha, beta, growth, n, stepped=conditions.stepped)
    fault = ""
    if (np.abs(alpha) + np.abs(beta)).min() < 1e-13:
        fault = "the conditions do not determine every control there"
    elif stable != n:
        fault = f"{stable} of its {2 * n} roots are stable, where a saddle has {n}"
        fault += ", and one is a unit root" * bool((np.abs(growth) < UNIT_ROOT).any())
    elif np.linalg.svd(Z[:n, :n], compute_uv=False)[-1] < 1e-11:
        fault = "no control reaches an unstable mode"
    if fault:
        return Saddle(*known, roots, bool(point.active.any()), fault)
    inverse = np.linalg.inv(columns[:n, None] * Z[:n, :n])
    M = columns[:, None] * Z[:, :n] @ inverse
    closed = (M[:n] @ np.linalg.inv(inverse) @ np.linalg.solve(T[:n, :n], S[:n, :n]) @ inverse)[
        np.ix_(~frozen, ~frozen)
    ]
    slowest = rates(np.linalg.eigvals(closed), np.ones(len(closed))).max(initial=-np.inf)
    hessian = (M[conditions.costate] + M[conditions.costate].T) / 2
    if conditions.stepped and not _is_minimum(conditions, local, point, hessian):
        return Saddle(*known, roots, bool(point.active.any()), "it is no optimum; check `minimize` against `maximize`")
    transition = -np.linalg.solve(local.slopes[1 : 1 + n, -n:], local.slopes[1 : 1 + n, :-n])
    return Saddle(
        *known,
        roots,
        bool(point.active.any()),
        "",
        M[conditions.u],
        hessian,
        transition.astype(float),
        math.exp(slowest),
    )


def _roots(alpha: Floats, beta: Floats, growth: Floats, n: int, *, stepped: bool) -> Floats:
    """In continuous time a singular arc or a constraint takes a mode away, whose pair of roots is then infinite."""
    with np.errstate(all="ignore"):
        s = np.where(growth < 30, alpha / beta, np.inf)
    s = s[np.lexsort((s.imag, growth))][: 2 * n]
    if not stepped:
        s = np.roll(s, lost := int(np.isinf(s).sum()) // 2)
        s[:lost] = -np.inf
    return np.column_stack([s.real, s.imag])


def _is_minimum(conditions: Conditions, local: Linearised, point: steady.Point, hessian: Floats) -> bool:
    """Whether a step's cost plus the value after it curves upwards in every direction that the step may take."""
    n = len(conditions.x)
    curvature = local.hessian[n:, n:].copy()
    curvature[-n:, -n:] += conditions.beta * hessian
    held = local.slopes[1:, n:][np.append(np.ones(n, dtype=bool), point.active)]
    sizes = conditions.sizes(point.z)
    held = held * np.roll(sizes, -n)
    free = np.roll(sizes, -n)[:, None] * scipy.linalg.null_space(
        held / (np.abs(held).max(axis=1, keepdims=True) + 1e-300)
    )
    least = np.linalg.eigvalsh(free.T @ curvature @ free).min(initial=0)
    return bool(least >= -1e-9 * (np.abs(free).T @ np.abs(curvature) @ np.abs(free)).max(initial=0))
