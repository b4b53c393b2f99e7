"""ARIMA as states (Durbin and Koopman 2012, Time Series Analysis by State Space Methods, section 3.4).

With L the lag, and the signs of statsmodels:

    (1 - ar(L)) (1 - seasonal_ar(L^s)) w = (1 + ma(L)) (1 + seasonal_ma(L^s)) e,   w = (1 - L)^d (1 - L^s)^D x

Multiplied out to coefficients phi and theta, w is the first of a[k]' = phi[k] a[1] + a[k+1] + theta[k-1] e, which
start stationary. Differences are undone by lags of x, which start diffuse.
"""

import itertools
from collections import defaultdict

from ssm.spec.expansion.components.component import DIFFUSE, Component
from ssm.spec.grammar.expressions import spelled
from ssm.spec.grammar.names import with_suffix

_MOST_DIFFERENCES = 10

_Polynomial = dict[int, str]  # the coefficient of each power of L above zero


def arima(part: Component) -> None:
    if part.continuous:
        raise part.error("kind", "arima is for discrete time.")
    if part.keys.order is None and part.keys.seasonal is None:
        raise part.error("order", "an arima needs `order: [p, d, q]`, `seasonal: [P, D, Q, s]`, or both.")
    (p, d, q), (P, D, Q, s) = part.keys.order or (0, 0, 0), part.keys.seasonal or (0, 0, 0, 0)
    if s < 2 and (P or D or Q):
        raise part.error("seasonal", "the period, which is the last number, must be at least 2.")
    if d + D > _MOST_DIFFERENCES:
        raise part.error("order", f"{d + D:,} differences pass the limit of {_MOST_DIFFERENCES}.")
    size = max(p + s * P, q + s * Q + 1)
    part.reserve(size, lags=d + s * D)
    part.draft.spend("terms", 2 * (p * P + q * Q), part.path)
    phi = _product(_factor(part, "_ar", p, 1), _factor(part, "_seasonal_ar", P, s), "-")
    theta = _product(_factor(part, "_ma", q, 1), _factor(part, "_seasonal_ma", Q, s), "+")
    shock, undone = part.shock("_shock"), _undone_differences(spelled(part.name), d, D, s)
    # Without an autoregression, nothing reads the differenced series itself.
    names = [part.fresh("_differenced") if undone and phi else part.name]
    names += [part.fresh(f"_state{k}") for k in range(2, size + 1)]
    moves = [
        (f" + {phi[k]} * {spelled(names[0])}" if k in phi else "")
        + (f" + {spelled(names[k])}" if k < size else "")
        + (shock if k == 1 else f"{shock} * {theta[k - 1]}" if shock and k - 1 in theta else "")
        for k in range(1, size + 1)
    ]
    if undone:
        part.state(part.name, DIFFUSE, undone + moves[0])
    for name, move in zip(names, moves, strict=True):
        if not (undone and name == part.name):
            part.state(name, part.stationary, move)


def _factor(part: Component, kind: str, order: int, spacing: int) -> _Polynomial:
    suffixes = [f"{kind}{k}" for k in range(1, order + 1)]
    coefficients = {k * spacing: part.parameter(suffix) for k, suffix in enumerate(suffixes, 1)}
    names, content = [with_suffix(part.name, suffix) for suffix in suffixes], part.draft.content
    if names and all(name in part.draft.section("parameters") for name in names):
        roots = content["roots"] = {} if content.get("roots") is None else content["roots"]
        key = "stationary" if kind.endswith("ar") else "invertible"
        if isinstance(roots, dict) and isinstance(earlier := roots.get(key) or [], list):
            roots[key] = [*earlier, names]
    return coefficients


def _product(short: _Polynomial, seasonal: _Polynomial, sign: str) -> _Polynomial:
    """(1 ± short) (1 ± seasonal) = 1 ± product."""
    terms = defaultdict(list)
    for power, coefficient in (*short.items(), *seasonal.items()):
        terms[power].append(f" + {coefficient}")
    for (i, a), (j, b) in itertools.product(short.items(), seasonal.items()):
        terms[i + j].append(f" {sign} {a} * {b}")
    sums = {power: "".join(each).removeprefix(" + ").strip() for power, each in terms.items()}
    return {power: f"({text})" if " " in text else text for power, text in sums.items()}


def _undone_differences(name: str, d: int, D: int, s: int) -> str:
    """The next value of x, less that of w."""
    polynomial = {0: 1}
    for spacing in [1] * d + [s] * D:
        shifted = {power + spacing: -coefficient for power, coefficient in polynomial.items()}
        polynomial = {k: polynomial.get(k, 0) + shifted.get(k, 0) for k in sorted({*polynomial, *shifted})}
    return "".join(
        f" {'-' if c > 0 else '+'} {'' if abs(c) == 1 else f'{abs(c)} * '}{name if k == 1 else f'lag({name}, {k - 1})'}"
        for k, c in polynomial.items()
        if k and c
    )
