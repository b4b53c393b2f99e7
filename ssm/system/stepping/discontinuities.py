"""The jumps that cutting a step does not remove, and the parameters that move a jump."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.errors import listing
from ssm.graph.derivatives import jacobian
from ssm.graph.nodes import Node, ancestors, dependents
from ssm.graph.numeric import Argument, numeric
from ssm.graph.program import Program
from ssm.system.equations import STATE
from ssm.system.stepping.schemes import switches_of
from ssm.system.stepping.switches import INEQUALITIES, MOST_CUTS, excess_of
from ssm.system.system import System
from ssm.system.timeline import Timeline

_COMPARISONS = (*INEQUALITIES, "eq", "ne")
_SHARES = (0.001, 0.13, 0.29, 0.41, 0.59, 0.71, 0.87, 0.999)  # uneven, so as not to keep time with a periodic switch
_BLOCK = 4096  # steps evaluated at once
_MOST_CROSSINGS = 256


def may_straddle(system: System) -> bool:
    if not (system.equations.conditional and system.equations.model.time.continuous):
        return False
    jumps = _jumps_of(system)
    if system.equations.model.time.adaptive and not system.equations.model.time.parts:
        return jumps.instants
    return bool(jumps.missed or jumps.instants or jumps.on_states)


def may_miss_windows(system: System) -> bool:
    """Whether an adaptive step has a condition on time that it can only find by landing in it."""
    time = system.equations.model.time
    return bool(time.adaptive and not time.parts and system.equations.conditional and _jumps_of(system).missed)


def doubts_about_switches(system: System, timeline: Timeline, values: Sequence[float], path: Floats) -> list[str]:
    """Warnings that a continuous step straddles a jump. `path` (rows, n) holds the states, or their estimates."""
    jumps, doubts, fixed = _jumps_of(system), [], not system.equations.model.time.adaptive
    if jumps.missed and fixed:
        t, dt, rows = _steps(timeline)
        doubts += missed_switches(system, timeline.signals[rows].T, values, t, dt)
    if jumps.instants:
        doubts.append(
            "An equality of `t` holds for an instant, which in continuous time has no effect, and a step may hit or "
            "miss it. Write a pulse as a window, such as (T < t < T + w) / w."
        )
    if jumps.on_states and fixed and (moment := _first_jump(system, timeline, values, path)) is not None:
        doubts.append(
            f"A condition on {jumps.state_names} makes a rate jump near t = {moment:.6g}. Steps are not cut at a "
            "state's switch, so it may be up to a step late, and any estimates and their errors may be off. "
            "Use 'scheme: adaptive', compare with a shorter `time.step`, or smooth the switch with tanh."
        )
    return doubts


def note_on_switches(system: System, timeline: Timeline) -> str:
    """For a run without such a warning: a state may still cross a switch and come back between two rows."""
    if timeline.steps.max() < 2 or not _jumps_of(system).on_states:
        return ""
    names = _jumps_of(system).state_names
    return f"Steps are not cut where a condition on {names} switches. If a rate jumps there, keep `time.step` short."


def missed_switches(system: System, signals: Floats, values: Argument, t: Floats, dt: Floats) -> list[str]:
    """A warning, if one of these steps holds a switch in time that it is not cut at. `signals` is (signals, steps)."""
    if not may_straddle(system) or not (program := _jumps_of(system).missed):
        return []
    for first in range(0, len(t), _BLOCK):
        part = slice(first, first + _BLOCK)
        [counts] = numeric(program).over(len(t[part]), (), signals[:, part], values, (t[part], dt[part]))
        if counts.any():
            return [
                f"The step from t = {t[part][(counts > 0).argmax()]:.6g} straddles a "
                f"switch in time: it holds more than {MOST_CUTS}, or a condition that turns too fast to follow. "
                "The results may be far off. Use a shorter `time.step`, or 'scheme: adaptive'."
            ]
    return []


def cut_times(system: System, signals: Floats, values: Argument, t: Floats, dt: Floats) -> Floats:
    """The times at which these steps are cut, for the dynamics and the running cost. `signals` is (signals, steps)."""
    if not system.equations.conditional:
        return np.empty(0)
    ends = numeric(_jumps_of(system).cuts).over(len(t), (), signals, values, (t, dt))
    return np.unique(ends[ends != t + dt])


@dataclass(frozen=True)
class Threshold:
    """A parameter that moves the place at which some condition switches."""

    exact: bool  # each such switch cuts a continuous step, so results are continuous in the parameter
    stepwise: bool  # it does nothing else, and nothing is cut: results are step functions of it
    on_states: bool
    excesses: Program  # of the conditions that no state moves

    def crossings(self, position: int, timeline: Timeline, values: Floats, nominal_step: float) -> Floats:
        """The parameter's values at which a condition switches just at a row or the start, by the secant method."""
        t = np.concatenate([timeline.t0, timeline.t])
        signals = np.vstack([timeline.signals[timeline.starts[:-1]], timeline.signals])
        t, *columns = np.unique(np.column_stack([t, signals]), axis=0).T

        def excess(entry: int, trial: Floats) -> Floats:
            parameters = [trial if i == position else value for i, value in enumerate(values)]
            result: Floats = numeric(self.excesses).over(len(t), (), columns, parameters, (t, nominal_step))[entry]
            return result

        found = [np.empty(0)]
        for entry in range(self.excesses.size):
            old = np.full(len(t), values[position])
            new = old + 0.01 * (abs(values[position]) or 1)
            with np.errstate(all="ignore"):
                for _ in range(8):
                    before, after = excess(entry, old), excess(entry, new)
                    old, new = new, np.where(after == before, new, new - after * (new - old) / (after - before))
            found.append(new[np.isfinite(new)])
        return np.unique(np.concatenate(found))


@functools.lru_cache(maxsize=32)
def thresholds(system: System) -> dict[int, Threshold]:
    """By position among the parameters."""
    equations = system.equations
    if not equations.conditional:
        return {}
    x, t = equations.state, equations.t
    stepped = [*equations.dynamics(x, t), *equations.pinned(x, t), *equations.process_rates().values()]
    sampled = [*system.expected, *equations.observation_cov().values(), *system.shapes, *system.initial.mean]
    sampled += equations.jumps().values()
    nodes = ancestors([*stepped, *sampled])
    # The test that a shock's variance is valid is no switch.
    guards = {a.operands[0] for a in nodes if a.operation == "where" and np.isnan(a.operands[2].value or 0)}
    conditions = [a for a in nodes if a.operation in INEQUALITIES and a not in guards]
    moving, found = dependents(nodes, x), {}
    cut = set(equations.switches(stepped).conditions if equations.model.time.continuous else ())
    exact = cut - set(ancestors(sampled))
    smooth = {position for row in jacobian([*stepped, *sampled], equations.parameter) for position in row}
    for position, parameter in enumerate(equations.parameter):
        if moved := list(filter(dependents(nodes, [parameter]).__contains__, conditions)):
            found[position] = Threshold(
                exact=exact.issuperset(moved),
                stepwise=position not in smooth and cut.isdisjoint(moved),
                on_states=not moving.isdisjoint(moved),
                excesses=Program.of([excess_of(a) for a in moved if a not in moving][:_MOST_CROSSINGS]),
            )
    return found


class _Jumps:
    """What may be straddled in a continuous model."""

    def __init__(self, system: System) -> None:
        equations, objective = system.equations, system.equations.model.objective
        x, t, graph = equations.state, equations.t, equations.graph
        variances = list(equations.process_rates().values())
        rates = [*equations.dynamics(x, t), *variances]
        running = [equations.scope(x, t)(objective.running)] if objective else []
        switches = switches_of(equations, *running)
        self.cuts = Program.of([piece.end for piece in switches.pieces[:-1]])
        doubtful = [each for each in (switches, equations.switches(variances)) if not each.all_found]
        self.missed = Program.of([graph.total(each.missed(_SHARES) for each in doubtful)]) if doubtful else None
        nodes = ancestors(rates)
        timed, moving = dependents(nodes, [t]), dependents(nodes, x)
        self.instants = any(a.operation in ("eq", "ne") and a in timed and a not in moving for a in nodes)
        bare = [a.operands[0] for a in nodes if a.operation == "where" and not _is_logical(a.operands[0])]
        conditions = [a for a in nodes if a.operation in INEQUALITIES and a in moving]
        conditions += [graph.apply("ne", a, 0) for a in bare if a in moving or a in timed]
        self.on_states, self.rates = Program.of(conditions) if conditions else None, Program.of(rates)
        used = sorted(self.on_states.reads(STATE)) if self.on_states else []
        names = dict.fromkeys(equations.model.state_names[i // len(equations.nodes)] for i in used)
        self.state_names = listing(list(names) or ["t"])


_jumps_of = functools.lru_cache(maxsize=32)(_Jumps)


def _is_logical(node: Node) -> bool:
    """Whether a node changes only when a comparison within it does."""
    plain: set[Node] = set()
    for each in ancestors([node]):
        if each.operation in _COMPARISONS or (each.operation != "argument" and plain.issuperset(each.operands)):
            plain.add(each)
    return node in plain


def _steps(timeline: Timeline) -> tuple[Floats, Floats, Integers]:
    """Each step's start and length, and the row whose signals it runs under."""
    before, begin = np.arange(len(timeline)) - 1, np.roll(timeline.t, 1)
    before[timeline.starts[:-1]], begin[timeline.starts[:-1]] = timeline.starts[:-1], timeline.t0
    rows = np.repeat(np.arange(len(timeline)), timeline.steps)
    index = np.arange(len(rows)) - (np.cumsum(timeline.steps) - timeline.steps)[rows]
    return begin[rows] + index * timeline.dt[rows], timeline.dt[rows], before[rows]


def _first_jump(system: System, timeline: Timeline, values: Sequence[float], path: Floats) -> float | None:
    """Bisect the line between two rows whose conditions differ, and see whether the rates differ across the switch."""
    jumps = _jumps_of(system)
    assert jumps.on_states

    def at(program: Program, rows: Integers, share: Floats) -> Floats:
        state = path[rows].T + share * (path[rows + 1] - path[rows]).T
        t = timeline.t[rows] + share * (timeline.t[rows + 1] - timeline.t[rows])
        return numeric(program).over(len(rows), state, timeline.signals[rows].T, values, (t, system.nominal_step))

    finite = np.asarray(np.isfinite(path).all(axis=1))
    rows = np.setdiff1d(np.flatnonzero(finite[:-1] & finite[1:]), timeline.starts - 1)
    first, last = (at(jumps.on_states, rows, np.full(len(rows), share)) for share in (0.0, 1.0))
    crossed = np.flatnonzero(np.any(first != last, axis=0))[:_MOST_CROSSINGS]
    if not len(crossed):
        return None
    rows, first, low, high = rows[crossed], first[:, crossed], np.zeros(len(crossed)), np.ones(len(crossed))
    with np.errstate(all="ignore"):
        size = np.abs(at(jumps.rates, rows, high) - at(jumps.rates, rows, low))
        for _ in range(40):
            same = (at(jumps.on_states, rows, middle := (low + high) / 2) == first).all(axis=0)
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        before, after = at(jumps.rates, rows, low), at(jumps.rates, rows, high)
        jumped = np.asarray((np.abs(after - before) > 1e-3 * size + 1e-9 * np.abs(before)).any(axis=0))
    moments = timeline.t[rows] + high * (timeline.t[rows + 1] - timeline.t[rows])
    return float(moments[jumped.argmax()]) if jumped.any() else None
