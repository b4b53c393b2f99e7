"""The tables of estimates and intervals that `fit` and `invert` share."""

import warnings

import numpy as np
import xarray as xr

from ssm.methods.estimation.likelihood import Unknowns
from ssm.methods.estimation.uncertainty import on_bounds
from ssm.methods.filtering.scores import Z95
from ssm.reports.summaries import text
from ssm.results.provenance import model_of_run

_MOST_ROWS = 40
_MOST_FOR_MATRIX = 6  # beyond this, each row shows only its strongest correlation


def estimates_table(run: xr.Dataset) -> str:
    """Estimates ± errors and their correlations; or, for several series or origins, their medians and spread."""
    run = run[["estimate", "standard_error", "estimate_cov"]]
    run = run.squeeze([dim for dim in run["estimate"].dims if dim != "parameter" and run.sizes[dim] == 1])
    unknowns, names = Unknowns.of(model_of_run(run)), [str(name) for name in run["parameter"].values]
    # With `per_series`, a name ends in its series.
    shown = [next(i for i, own in enumerate(unknowns.names) if f"{name}[".startswith(f"{own}[")) for name in names]
    lower, upper = unknowns.lower[shown], unknowns.upper[shown]
    estimates, errors = run["estimate"].values, run["standard_error"].values
    held = on_bounds(estimates, lower, upper)
    if estimates.ndim > 1:
        return _spread(run, names, *(each.reshape(-1, len(names)) for each in (estimates, errors, held)))
    cells = [text.with_error(value, error) for value, error in zip(estimates, errors, strict=True)]
    for i in np.flatnonzero(np.isnan(errors)):
        side = "min" if estimates[i] - lower[i] <= upper[i] - estimates[i] else "max"
        cells[i] += f" (at {side})" if held[i] else " (no error bar)"
    header, columns = _correlations(run, names)
    rows = [[name, cell, *rest] for name, cell, rest in zip(names, cells, columns, strict=True)]
    return text.table(["parameter", "estimate ± error", *header], rows, _MOST_ROWS)


def intervals_table(run: xr.Dataset) -> str:
    """From the profile likelihood, beside what the standard errors would give."""
    if "interval" not in run:
        return ""
    names, count = run["parameter"].values.tolist(), run.sizes["parameter"]
    ends = run["interval"].values.reshape(-1, count, 2)
    if len(ends) > 1:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            middles = np.nanquantile(ends, 0.5, axis=0, method="nearest")
            shares = np.isinf(ends).sum(axis=0) / (~np.isnan(ends)).sum(axis=0)
        rows = [[name, *map(text.figure, middles[i]), *map(text.percent, shares[i])] for i, name in enumerate(names)]
        header = ["95% interval by profile", "median lower", "median upper", "open below", "open above"]
        return text.table(header, rows, _MOST_ROWS)
    values, rows = run["profile_value"].values.reshape(count, -1), []
    estimates, errors = (run[each].values.ravel() for each in ("estimate", "standard_error"))
    for name, pair, tried, estimate, error in zip(names, ends[0], values, estimates, errors, strict=True):
        # Enough digits to tell the ends apart.
        digits = (
            int(np.clip(2 + np.log10(abs(estimate) / (np.diff(pair)[0] or np.inf) + 1e-9), 4, 12))
            if np.isfinite(pair).all()
            else 4
        )
        reach = np.fmin.reduce(tried), np.fmax.reduce(tried)
        cells = [
            f"none {way} to {text.figure(far)}" if np.isinf(end) else text.figure(end, digits)
            for way, end, far in zip(("down", "up"), pair, reach, strict=True)
        ]
        usual = " to ".join(text.figure(estimate + sign * Z95 * error, digits) for sign in (-1, 1))
        rows.append([name, *cells, "-" if np.isnan(error) else usual])
    return text.table(
        ["95% interval by profile", "lower limit", "upper limit", "by the standard error"], rows, _MOST_ROWS
    )


def _correlations(run: xr.Dataset, names: list[str]) -> tuple[list[str], list[list[str]]]:
    errors, count = run["standard_error"].values, len(names)
    with np.errstate(all="ignore"):
        matrix = run["estimate_cov"].values / errors[:, None] / errors
    np.fill_diagonal(matrix, np.nan)
    if np.isnan(matrix).all():
        return [], [[] for _ in names]

    def cell(value: float) -> str:
        return "-" if np.isnan(value) else f"{value:.4f}" if abs(value) > 0.99 else f"{value:.2f}"

    if count <= _MOST_FOR_MATRIX:
        header = [f"correlation with {names[0]}", *names[1:-1]]
        return header, [[cell(matrix[i, j]) if j < i else "" for j in range(count - 1)] for i in range(count)]
    partners = np.nan_to_num(np.abs(matrix), nan=-1).argmax(axis=1)
    rows = [[cell(matrix[i, j]), "" if np.isnan(matrix[i, j]) else names[j]] for i, j in enumerate(partners)]
    return ["strongest correlation", "with"], rows


def _spread(run: xr.Dataset, names: list[str], *arrays: np.ndarray) -> str:
    estimates, errors, held = arrays
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # medians of nothing
        figures = [*np.nanpercentile(estimates, [50, 10, 90], axis=0), np.nanmedian(errors, axis=0)]
        shares = held.sum(axis=0) / np.isfinite(estimates).sum(axis=0)
    rows = [
        [name, *(text.figure(each[i]) for each in figures), text.percent(shares[i])] for i, name in enumerate(names)
    ]
    over = " and ".join(str(dim) for dim in run["estimate"].dims if dim != "parameter")
    return text.table([f"estimates by {over}", "median", "10%", "90%", "median error", "on a bound"], rows, _MOST_ROWS)
