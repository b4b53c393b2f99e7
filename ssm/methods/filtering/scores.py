"""Forecasts scored beside the drift baseline: a line through the first and last value seen.

Arrays are (series, origins, time, observations, places); scores pool the places.
"""

from collections.abc import Sequence

import numpy as np

from ssm.arrays import Flags, Floats

Z95 = 1.959963984540054
QUANTILES = (0.025, 0.1, 0.5, 0.9, 0.975)


def drift(t: Floats, seen: Floats) -> Floats:
    """The baseline at every time, from the values in `seen`, which is NaN elsewhere. One value gives a level."""
    present = ~np.isnan(seen)
    first = present.argmax(axis=2, keepdims=True)
    last = seen.shape[2] - 1 - present[:, :, ::-1].argmax(axis=2, keepdims=True)
    (t0, y0), (t1, y1) = ((np.take_along_axis(t, i, 2), np.take_along_axis(seen, i, 2)) for i in (first, last))
    line: Floats = y1 + (y1 - y0) / np.where(t1 > t0, t1 - t0, 1) * (t - t1)
    return line


def mean_where(values: Floats, axis: int | tuple[int, ...]) -> Floats:
    """The mean of those that are not NaN, and NaN if there are none."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nansum(values, axis) / np.count_nonzero(values == values, axis))


def expected_distance(mean: Floats, sd: Floats) -> Floats:
    """E|X| for a normal X."""
    from scipy.special import erf

    z = mean / sd / np.sqrt(2)
    return np.where(sd > 0, mean * erf(z) + sd * np.sqrt(2 / np.pi) * np.exp(-z * z), np.abs(mean))


def losses(
    observed: Floats,
    forecast: Floats,
    sd: Floats,
    t: Floats,
    ahead: Flags,
    angles: Flags,
    mixture: Sequence[Floats] = (),
) -> dict[str, Floats]:
    """What each score averages, at the times that are `ahead` of the origin and have data.

    A forecast is normal, unless it is a `mixture`: the ends of its 95% band, and its CRPS. That is
    E|X - y| - E|X - X'| / 2, for two draws X and X' of the forecast (Gneiting and Raftery, 2007, section 4.2).
    """
    seen = np.where(ahead, np.nan, observed)
    if angles.any():
        seen[:, :, :, angles] = _unwrapped(seen[:, :, :, angles])
    errors = np.where(ahead, observed - np.stack([forecast, drift(t, seen)]), np.nan)
    errors[:, :, :, :, angles] = (errors[:, :, :, :, angles] + np.pi) % (2 * np.pi) - np.pi
    with np.errstate(all="ignore"):
        if mixture:
            low, high, crps = mixture
            value = np.where(angles[:, None], forecast + errors[0], observed)
            inside = (low <= value) & (value <= high)
        else:
            inside = np.abs(errors[0]) <= Z95 * sd
            crps = np.where(np.isinf(sd), np.inf, expected_distance(errors[0], sd) - sd / np.sqrt(np.pi))
        coverage, crps = (np.where(np.isnan(errors[0]), np.nan, each) for each in (inside, crps))
        return {"forecast_mse": errors[0] ** 2, "drift_mse": errors[1] ** 2, "coverage": coverage, "crps": crps}


def by_lead(loss: Floats, lead: Floats) -> Floats:
    """The mean over origins (series, leads, observations), given each time's lead (series, origins, time)."""
    series, origin, time = np.nonzero(lead > 0)
    sums, counts = np.zeros((2, len(loss), max(int(lead.max()), 1), loss.shape[3]))
    cells, values = (series, lead[series, origin, time].astype(int) - 1), loss[series, origin, time]
    np.add.at(sums, cells, np.nansum(values, axis=-1))
    np.add.at(counts, cells, (values == values).sum(axis=-1))
    return np.asarray(sums / np.where(counts, counts, np.nan))


def _unwrapped(angles: Floats) -> Floats:
    """Angles without jumps of a turn along time, across gaps."""
    result = angles.copy()
    for index in np.ndindex(*angles.shape[:2], *angles.shape[3:]):
        line = result[index[0], index[1], :, index[2], index[3]]
        line[line == line] = np.unwrap(line[line == line])
    return result
