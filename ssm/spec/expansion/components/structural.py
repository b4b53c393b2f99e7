"""Level, trend, seasonal and cycle (Harvey 1989, Forecasting, Structural Time Series Models and the Kalman Filter).

With a prime for the next value, and each e a shock of its own:

    level      x' = x + e
    trend      x' = x + slope + e,  slope' = damping * slope + e
    seasonal   x' = -(x + lag(x) + ... + lag(x, period - 2)) + e, or a sum of undamped waves
    wave       c' = damping * (cos(w) c + sin(w) s) + e,  s' = damping * (cos(w) s - sin(w) c) + e

A cycle is one wave with w = 2 pi / period. In continuous time these are the processes whose unit step is the above.
"""

from ssm.spec.expansion.components.component import DIFFUSE, Component
from ssm.spec.grammar.expressions import spelled

_MOST_DAMPING = 0.9999  # of an estimate, so that a cycle that never fades ends on a bound and not at a cliff


def level(part: Component) -> None:
    part.reserve(1)
    part.state(part.name, DIFFUSE, _kept(part, part.name) + part.shock("_shock"))


def trend(part: Component) -> None:
    part.reserve(2)
    slope = part.fresh("_slope")
    damped = part.keys.damping is not None and _is_damped(part)
    decay = _kept(part, slope)
    if damped:
        damping = part.formula("damping")
        decay = f"{f'log({damping})' if part.continuous else damping} * {spelled(slope)}"
    part.state(part.name, DIFFUSE, f"{_kept(part, part.name)} + {spelled(slope)}{part.shock('_shock')}")
    start = part.stationary if damped else DIFFUSE
    part.state(slope, start, decay + part.shock("_slope_shock", "slope_variance"), shown=True)


def seasonal(part: Component) -> None:
    if part.keys.period is None:
        raise part.error("period", "a seasonal needs a `period`, such as 12 for months.")
    period, harmonics = _period(part), part.keys.harmonics
    if harmonics is not None:
        if period is not None and 2 * harmonics > period and not part.continuous:
            raise part.error("harmonics", f"a period of {period:g} has at most {int(period // 2)} harmonics.")
        _harmonics(part, harmonics, last_alternates=2 * harmonics == period and not part.continuous)
        return
    if period is None or period % 1 or part.continuous:
        raise part.error("period", "dummies need discrete time and a whole number for `period`; else give `harmonics`.")
    part.reserve(1, lags=int(period) - 2)
    name = spelled(part.name)
    earlier = "".join(f" - lag({name}, {steps})" for steps in range(1, int(period) - 1))
    part.state(part.name, DIFFUSE, f"-{name}{earlier}{part.shock('_shock')}")


def cycle(part: Component) -> None:
    part.reserve(2)
    _period(part)
    damped, other = _is_damped(part), part.fresh("_sin")
    frequency = f"2 * {part.pi} / {part.formula('period', min=0 if part.continuous else 2)}"
    damping = part.formula("damping", min=1e-6 if part.continuous else 0, max=_MOST_DAMPING) if damped else None
    first, second = _wave(part, spelled(part.name), spelled(other), frequency, damping)
    start = part.stationary if damped else DIFFUSE
    part.state(part.name, start, first + part.shock("_shock"))
    part.state(other, start, second + part.shock("_sin_shock"))


def _harmonics(part: Component, count: int, *, last_alternates: bool) -> None:
    """The waves' sum is a state, in place of the first wave, which is what the others leave of it."""
    part.reserve(2 * count)
    others = [part.fresh(f"_cos{k}") for k in range(2, count + 1)]
    waves = [f"({' - '.join(map(spelled, [part.name, *others]))})", *map(spelled, others)]
    moves, sines = [], {}
    for k, wave in enumerate(waves, 1):
        if k == count and last_alternates:
            moves.append(f"-{wave}{part.shock(f'_cos{k}_shock')}")
            continue
        sine, frequency = part.fresh(f"_sin{k}"), f"{2 * k} * {part.pi} / {part.formula('period')}"
        first, second = _wave(part, wave, spelled(sine), frequency, None)
        moves.append(first + part.shock(f"_cos{k}_shock"))
        sines[sine] = second + part.shock(f"_sin{k}_shock")
    part.state(part.name, DIFFUSE, " + ".join(moves))
    for name, dynamics in (*zip(others, moves[1:], strict=True), *sines.items()):
        part.state(name, DIFFUSE, dynamics)


def _wave(part: Component, c: str, s: str, frequency: str, damping: str | None) -> tuple[str, str]:
    if part.continuous:
        fading = [f" + log({damping}) * {name}" if damping else "" for name in (c, s)]
        return f"{frequency} * {s}{fading[0]}", f"-{frequency} * {c}{fading[1]}"
    cos, sin = (f"{f'{damping} * ' if damping else ''}{function}({frequency})" for function in ("cos", "sin"))
    return f"{cos} * {c} + {sin} * {s}", f"{cos} * {s} - {sin} * {c}"


def _kept(part: Component, state: str) -> str:
    """The dynamics of a state that stays as it is."""
    return "" if part.continuous else spelled(state)


def _period(part: Component) -> float | None:
    period = part.number("period")
    if period is not None and (period <= 0 if part.continuous else period < 2):
        wanted = "above zero" if part.continuous else "at least 2 steps"
        raise part.error("period", f"a period is {wanted}, not {period:g}.")
    return period


def _is_damped(part: Component) -> bool:
    damping = part.number("damping")
    if damping is not None and not 0 <= damping <= 1:
        raise part.error("damping", f"damping lies between 0 and 1, where 1 is none; {damping:g} does not.")
    return damping != 1
