"""The summary of `fit`: the estimates, then what `filter` says."""

import numpy as np
import xarray as xr

from ssm.reports.summaries import filter as filtering
from ssm.reports.summaries.parts.estimates import estimates_table, intervals_table


def describe(run: xr.Dataset) -> list[str]:
    headline, *rest = filtering.describe(run, states=False)
    reasons, counts = np.unique(run["stop_reason"].values, return_counts=True)
    if run["aic"].size == 1:
        outcome = f"AIC {run['aic'].item():.2f}; BIC {run['bic'].item():.2f}; {reasons[0]}"
    else:
        outcome = "Fits: " + ", ".join(f"{count:,} {reason}" for reason, count in zip(reasons, counts, strict=True))
    return [f"{headline}\n{outcome}", estimates_table(run), intervals_table(run), *rest]
