"""The summary of `invert`."""

import warnings
from collections import Counter

import numpy as np
import xarray as xr

from ssm.errors import counted
from ssm.reports.reading import table_rows
from ssm.reports.summaries import text
from ssm.reports.summaries.parts.estimates import estimates_table, intervals_table
from ssm.results.provenance import options_of_run

_AGREEMENT = 1e-3  # restarts whose misfits differ by this share found the same fit
_STOPS = {"target": "at the target", "stagnation": "on stagnation", "generations": "at the limit of generations"}


def describe(run: xr.Dataset) -> list[str]:
    if run.sizes.get("series") == 1:
        run = run.squeeze("series")
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # means of nothing
        return [
            _headline(run),
            estimates_table(run),
            intervals_table(run),
            _residuals(run),
            _restarts(run),
            text.failures(run),
        ]


def _headline(run: xr.Dataset) -> str:
    options = options_of_run(run)
    measurements = counted(int(run["observed"].count()), "measurement")
    misfit = f"misfit ({options['misfit']}) {text.figure(run['misfit'].median(), 8)}"
    polished = ", then polished" if options["polish"] else "; not polished"
    penalty = f"Estimates and errors include a Tikhonov penalty of weight {options['tikhonov']:g}."
    if run["misfit"].ndim:
        reasons = Counter(reason for reason in run["stop_reason"].values.tolist() if reason)
        stops = ", ".join(f"{count:,} {_STOPS[reason]}" for reason, count in reasons.most_common())
        lines = [f"{run.sizes['series']:,} series; {measurements}; median {misfit}", f"Stopped: {stops}{polished}."]
    else:
        generations = counted(int(run["misfit_history"].count()) - 1, "generation")
        stop = f"Stopped {_STOPS[run['stop_reason'].item()]} after {generations}{polished}."
        pooled = f"{run.sizes['series']:,} series, pooled; " if "series" in run.dims else ""
        if "aic" in run:
            misfit = (
                f"log-likelihood {-run['misfit'].item():,.4f}; AIC {run['aic'].item():.2f}; BIC {run['bic'].item():.2f}"
            )
        lines = [f"{pooled}{measurements}; {misfit}", stop]
    return text.prose(*lines, penalty if options["tikhonov"] else "")


def _residuals(run: xr.Dataset) -> str:
    """The misfit pools observations, so show whether one of them dominates it."""
    names = run["measurement_observation"].values
    if len(set(names)) < 2:
        return ""
    rows = []
    for name, members in table_rows(run, dict.fromkeys(names)).items():
        observed, fitted = (run[each].isel(measurement=np.isin(names, members)) for each in ("observed", "fitted"))
        error = np.sqrt(((fitted - observed) ** 2).mean())
        rows.append([name, f"{int(observed.count()):,}", text.figure(error), text.figure(observed.std())])
    return text.table(["observation", "measurements", "rms error", "sd of data"], rows)


def _restarts(run: xr.Dataset) -> str:
    if "restart" not in run.dims:
        return ""
    # Exact fits differ by any share of their misfits, so those are compared with the first population's.
    exact = np.maximum(1e-12 * run["misfit_history"].isel(generation=0), options_of_run(run)["target"] or 0)
    agreeing = abs(run["restart_misfit"] - run["misfit"]) <= np.maximum(_AGREEMENT * run["misfit"], exact)
    if "aic" in run:  # only differences of a log-likelihood have a meaning
        agreeing = abs(run["restart_misfit"] - run["misfit"]) <= 10 * _AGREEMENT
    verdict = f"{int(agreeing.sum()):,} of {int(run['restart_misfit'].count()):,} restarts fit as well as the best."
    if run["misfit"].ndim:
        return verdict
    rows = []
    for name in run["parameter"].values:
        values = run["restart_estimate"].sel(parameter=name)
        figures = (values.mean(), values.std(ddof=1), values.min(), values.max())
        rows.append([name, *map(text.figure, figures)])
    return f"{text.table(['over restarts', 'mean', 'sd', 'lowest', 'highest'], rows, limit=20)}\n{verdict}"
