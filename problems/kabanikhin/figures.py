"""The figures of Kabanikhin et al. One data set may be lucky or unlucky, so errors are drawn for all of them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from ssm.arrays import Floats
from ssm.reports.plots import style

from ..report import Report
from . import study
from .study import CAPITAL, Experiment, Fits

Printed = Mapping[Experiment, Mapping[str, float]]
Results = Mapping[Experiment, Fits]
_LARGEST_PRINTED = 0.171  # of the errors of q
LEVELS = (0.5, 1.3, 11.25)  # of capital, at which the paper draws the gradient


def truth(report: Report, experiment: Experiment, number: int) -> None:
    even = experiment.spec == "spatial-solow"
    subject = "The true production function" if even else "The level of technology"
    caption = f"Figure {number}. {subject}, and the field that results."
    with report.figure(f"figure-{number}", caption, 2) as (left, right):
        k = study.field(experiment.spec)
        if even:
            left.plot(CAPITAL, study.production(study.solow())[0])
            left.set(title="q: production", xlabel="k: capital")
        else:
            left.plot(k["x"], study.technology(experiment.spec))
            left.set(title="A: technology", xlabel="x")
        style.field(right, k)
        points = study.table(experiment.sample(k))
        style.sites(right, points["time"], points["x"].to_numpy())
        right.set(title="k, with the points of measurement", xlabel="scaled time")


def shortfalls(panels: Sequence[Axes], results: Results, printed: Printed) -> None:
    """A panel for each experiment, with all its data sets. Every such panel of the report has the same scale."""
    limit = 1.3 * max(_LARGEST_PRINTED, *(fits.scores["delta"].max() for fits in results.values()))
    for axes, (experiment, values) in zip(panels, printed.items(), strict=True):
        _spread(axes, np.array([*map(study.shortfall, results[experiment].seeds["estimate"].values)]))
        for side in (1, -1):
            axes.axhline(side * values["delta"], color=style.RED, ls="--", lw=0.8, label="± the printed max|δ|")
        median = results[experiment].scores["delta"].median()
        axes.text(0.98, 0.97, f"median max|δ|: {median:.3f}", transform=axes.transAxes, ha="right", va="top")
        title = f"M = {experiment.places}, N = {experiment.times}, ε = {experiment.noise:g}"
        axes.set(title=title, xlabel="k", ylabel="δ", ylim=(-limit, limit))


def recovered(axes: Axes, fits: Fits) -> None:
    _spread(axes, np.array([study.production(study.solow(), each)[0] for each in fits.seeds["estimate"].values]))
    axes.plot(CAPITAL, study.production(study.solow())[0], ":", color=style.INK, label="true")
    axes.set(title="The recovered q at ε = 0.1", xlabel="k", ylabel="q")


def _spread(axes: Axes, curves: Floats) -> None:
    low, median, high = np.percentile(curves, [10, 50, 90], axis=0)
    axes.plot(CAPITAL, curves.T, color=style.GREY, lw=0.3)[0].set_label("each data set")
    axes.fill_between(CAPITAL, low, high, color=style.BLUE, alpha=0.2, lw=0, label="10% to 90% of them")
    axes.plot(CAPITAL, median, color=style.BLUE, label="their median")


def diffusing(report: Report, run: xr.Dataset) -> None:
    caption = "Technology under equation 15, and the capital that results."
    with report.figure("equation-15", caption, 3) as (profile, *maps):
        A = run["states"].sel(state="A")
        for row in (0, 1, 3, -1):
            profile.plot(A["x"], A[row], label=f"t = {A['time'].values[row]:.3g}")
        profile.set(title="A at four times", xlabel="x")
        profile.legend(ncols=2, fontsize=7, loc="upper center")
        profile.set_ylim(top=1.55)
        for axes, name in zip(maps, "Ak", strict=True):
            style.field(axes, run["states"].sel(state=name))
            axes.set(title=name, xlabel="scaled time")


def profiles(report: Report, experiment: Experiment, fits: Fits, number: int) -> None:
    fitted, data = study.field(experiment.spec, *fits.seeds["estimate"].values[0]), experiment.measured(0)
    errors = fits.scores["rho"]
    caption = (
        f"Figure {number}. The fitted field against the first data set with 10% noise. Its ρ is {errors[0]:.2g}, "
        f"where the median over the data sets is {errors.median():.2g}."
    )
    with report.figure(f"figure-{number}", caption, 3) as panels:
        for axes, time in zip(panels, data["time"].values[[0, 2, 5]], strict=True):
            axes.plot(fitted["x"], fitted.sel(time=time), label="fitted")
            axes.plot(fitted["x"], study.field(experiment.spec).sel(time=time), "--", c=style.INK, lw=1, label="true")
            axes.plot(data["x"], data.sel(time=time), "^", color=style.RED, ms=4, label="data")
            axes.set(title=f"k in year {time / study.depreciation():.4g}", xlabel="x", ylim=(-1, 25))


def gradients(report: Report) -> None:
    caption = (
        "Figure 4. The gradient of g at p = 4. Arrows give its direction in the plane of alpha1 and alpha2; "
        "colours give its component along p, on a separate scale in each panel."
    )
    alpha1, alpha2 = np.meshgrid(*[np.linspace(1e-4, 1e-3, 10)] * 2)
    with report.figure("figure-4", caption, 3) as panels:
        for axes, level in zip(panels, LEVELS, strict=True):
            slopes = study.production(study.solow(), [alpha1.ravel(), alpha2.ravel()], np.full(alpha1.size, level))
            first, second, third = slopes[2:].reshape(3, *alpha1.shape) / study.depreciation()
            x, y, length = 1e4 * alpha1, 1e4 * alpha2, np.hypot(first, second)
            mesh = axes.pcolormesh(x, y, third, cmap="Blues")
            axes.figure.colorbar(mesh, ax=axes, pad=0.02, label="∂g/∂p").outline.set_visible(False)
            axes.quiver(x, y, first / length, second / length, angles="xy", pivot="middle", scale=15, color=style.RED)
            axes.set(title=f"k = {level}", xlabel="alpha1 × 10⁴", ylabel="alpha2 × 10⁴")


def valley(report: Report, scores: pd.DataFrame) -> None:
    alpha1, alpha2, p = study.solow().values[:3]
    caption = (
        "Estimates from each data set at 10% noise. Along each line, the combination in the title is the true one."
    )
    line = np.geomspace(1e-5, 1e-2)
    with report.figure("valley", caption, 2) as (left, right):
        for axes, name, curve, true in (
            (left, "alpha1", line * alpha1 / alpha2, alpha1),
            (right, "p", p * np.log(line) / np.log(alpha2), p),
        ):
            axes.plot(line, curve, color=style.GREY, lw=0.8)
            axes.plot(scores["alpha2"], scores[name], "o", ms=3.5, color=style.BLUE, label="estimates")
            axes.plot(alpha2, true, "*", ms=9, color=style.RED, label="true")
            axes.set(xscale="log", xlabel="alpha2", ylabel=name)
        left.set(yscale="log", title="alpha1 / alpha2: the ceiling of q")
        right.set(title="alpha2^(-1/p): the capital at half that ceiling")
