"""Panels for `profile`: each parameter's profile likelihood, beside the parabola that its standard error implies."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter
from scipy.interpolate import PchipInterpolator

from ssm.arrays import Floats
from ssm.methods.estimation.profile import DROP
from ssm.reports.plots import style
from ssm.results.provenance import options_of_run

_MOST_LINES = 40
_POINTS = 30  # drawn from one computed point to the next


def profile_panels(run: xr.Dataset) -> list[Callable[[Axes], None]]:
    """One for each parameter of the spec, with a line for each series that has its own value."""
    if "interval" not in run:
        return []
    local, labels = options_of_run(run).get("per_series") or [], dict[str, list[str]]()
    for label in run["parameter"].values.tolist():
        labels.setdefault(next((name for name in local if label.startswith(f"{name}[")), label), []).append(label)
    return [partial(_draw, run, *each) for each in list(labels.items())[: style.MOST_PANELS]]


def _draw(run: xr.Dataset, name: str, labels: list[str], axes: Axes) -> None:
    one = run[["profile_value", "profile_loglik", "interval", "estimate", "standard_error"]].sel(parameter=labels)
    values, logliks = (one[each].values.reshape(-1, run.sizes["point"]) for each in ("profile_value", "profile_loglik"))
    ends, shown = one["interval"].values.reshape(-1, 2), np.isfinite(values)
    positive = bool(np.nanmin(one["estimate"]) > 0 and np.nanmin(values) >= 0)
    logarithmic = positive and np.nanmax(values) > 50 * values[values > 0].min()
    shown &= (values > 0) | (not logarithmic)
    for row in np.flatnonzero(shown.sum(axis=1) > 1)[:_MOST_LINES]:
        where, heights = _smooth(values[row, shown[row]], logliks[row, shown[row]], logarithmic=logarithmic)
        axes.plot(where, heights, color=style.BLUE, lw=1.3 if len(values) == 1 else 0.6, label="profile")
        if len(values) == 1 and float(one["standard_error"].item()) > 0:
            errors = (where - one["estimate"].item()) / one["standard_error"].item()
            axes.plot(where, -(errors**2) / 2, "--", color=style.GREY, lw=0.9, label="by the standard error")
    axes.axhline(-DROP, color=style.RED, lw=0.7)
    finite = ends[:_MOST_LINES][np.isfinite(ends[:_MOST_LINES])]
    axes.plot(finite, np.full(len(finite), -DROP), "o", ms=3.5, color=style.RED, label="95% limits")
    sides = [word for word, end in zip(("below", "above"), ends[0], strict=True) if np.isinf(end) and len(ends) == 1]
    title = f"profile of {name}" + (f", open {' and '.join(sides)}" if sides else "")
    axes.set(
        title=style.literal(title), xlabel=style.literal(name), ylabel="log-likelihood less its peak", ylim=(-3.4, 0.2)
    )
    if logarithmic:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.locator_params(axis="x", nbins=5)


def _smooth(values: Floats, logliks: Floats, *, logarithmic: bool) -> tuple[Floats, Floats]:
    """Through the signed root of the fall, which is nearly straight."""
    knots = np.log(values) if logarithmic else values
    roots = np.sqrt(logliks.max() - logliks) * np.sign(np.arange(len(values)) - logliks.argmax())
    distinct = np.append(True, np.diff(knots) > 0)
    fine = np.linspace(knots[:-1], knots[1:], _POINTS).T.ravel()
    heights = -(PchipInterpolator(knots[distinct], roots[distinct])(fine) ** 2)
    return np.exp(fine) if logarithmic else fine, heights
