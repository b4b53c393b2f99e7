"""Tests of the standardised innovations, which a right model makes independent and standard normal."""

import numpy as np

from ssm.arrays import Floats, Integers

MOST_LAGS = 10
FEWEST_VALUES = 8
_BLOCK = 2**15  # numbers; a block of series stays in the cache through all the passes


def standardised(innovation: Floats, sd: Floats) -> Floats:
    """NaN where there is no innovation, or where its variance is zero or infinite."""
    with np.errstate(all="ignore"):
        z = innovation / sd
    if (odd := (z == 0) | np.isinf(z)).any():
        z[odd & ((sd == 0) | (sd == np.inf))] = np.nan
    return z


def diagnose(innovation: Floats, sd: Floats) -> dict[str, Floats]:
    """Tests along the last axis. A gap is closed up, as the values on its two sides are still independent."""
    from scipy.special import chdtrc

    pieces = min(sd.size // sd.shape[-1], -(-sd.size // _BLOCK))
    blocks = (np.array_split(each.reshape(-1, sd.shape[-1]), pieces) for each in (innovation, sd))
    with np.errstate(all="ignore"):
        n, ratio, jarque_bera, ljung_box = np.hstack([_statistics(z) for z in map(standardised, *blocks)])
        enough = np.where(n >= FEWEST_VALUES, 1, np.nan)
        tests = {
            "ljung_box_p": chdtrc(_lags(n), ljung_box) * enough,
            "normality_p": np.exp(-jarque_bera / 2) * enough,
            "innovation_ratio": ratio,
        }
    return {name: values.reshape(sd.shape[:-1]) for name, values in tests.items()}


def ratio_p(ratio: Floats, count: Floats) -> Floats:
    """The two-sided p-value of an innovation ratio."""
    from scipy.special import chdtrc

    above = chdtrc(count, ratio * count)
    return np.asarray(2 * np.minimum(above, 1 - above))


def _lags(n: Floats | Integers) -> Floats:
    return np.clip(n // 5, 1, MOST_LAGS).astype(float)


def _statistics(z: Floats) -> Floats:
    present = z == z
    n = np.count_nonzero(present, axis=1)
    packed = np.arange(z.shape[1]) < n[:, None] if n.sum() < z.size else None
    if packed is not None:
        values, z = z[present], np.zeros(z.shape)
        z[packed] = values
    mean = z.sum(axis=1) / n
    centred = z - mean[:, None]
    if packed is not None:
        centred *= packed
    squares = centred * centred
    spread = squares.sum(axis=1)
    variance = spread / n
    skew = np.vecdot(squares, centred) / n / variance**1.5
    kurtosis = np.vecdot(squares, squares) / n / variance**2
    lag = np.arange(1, MOST_LAGS + 1)[:, None]
    correlation = np.array([np.vecdot(centred[:, k:], centred[:, :-k]) for k in lag.ravel()]) / spread
    ljung_box = n * (n + 2.0) * np.where(lag <= _lags(n), correlation**2 / (n - lag), 0).sum(axis=0)
    return np.array([n, variance + mean**2, n / 6 * (skew**2 + (kurtosis - 3) ** 2 / 4), ljung_box])
