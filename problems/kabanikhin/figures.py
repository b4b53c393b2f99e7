"""The figures of Kabanikhin et al. Fitted curves are those of the first data set."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ssm.reports.plots import style

from ..report import Report
from . import study
from .study import CAPITAL, Experiment, Fits

Results = Mapping[Experiment, Fits]
LEVELS = (0.5, 1.3, 11.25)  # of capital, at which the paper draws the gradient


def truth(report: Report, experiment: Experiment, number: int) -> None:
    even = experiment.spec == "spatial-solow"
    subject = "The true production function" if even else "The level of technology"
    caption = f"Figure {number}. {subject}, and the field that results."
    with report.figure(f"figure-{number}", caption, 2) as (left, right):
        k = study.field(experiment.spec)
        if even:
            left.plot(CAPITAL, study.production(study.solow())[0])
            left.set(title="q", xlabel="k")
        else:
            left.plot(k["x"], study.technology(experiment.spec))
            left.set(title="A", xlabel="x")
        style.field(right, k)
        points = study.table(experiment.sample(k))
        right.plot(points["time"], points["x"], "o", ms=3.2, mfc="white", mec=style.INK, mew=0.4)
        right.set(title="k, with the points of measurement", xlabel="scaled time")


def shortfalls(axes: Axes, results: Results, labels: Mapping[Experiment, str], title: str) -> None:
    axes.axhline(0, color=style.GREY, linewidth=0.6)
    for experiment, label in labels.items():
        axes.plot(CAPITAL, study.shortfall(results[experiment].seeds["estimate"].values[0]), label=label)
    low, high = axes.get_ylim()
    axes.set(title=title, xlabel="k", ylim=(low, high + 0.15 * (high - low)))
    axes.legend(loc="upper center", ncols=2 if len(labels) > 3 else 3)


def recovered(axes: Axes, fits: Fits) -> None:
    for seed, estimates in enumerate(fits.seeds["estimate"].values):
        look = {0: "the first data set", 1: "other data sets"}.get(seed, "")
        colour, width, layer = (style.GREY, 0.3, 1) if seed else (style.BLUE, 1.3, 2)
        axes.plot(CAPITAL, study.production(study.solow(), estimates)[0], colour, lw=width, zorder=layer, label=look)
    axes.plot(CAPITAL, study.production(study.solow())[0], "--", color=style.INK, lw=1, label="true")
    axes.set(title="q at 10% noise", xlabel="k")
    axes.legend()


def profiles(report: Report, experiment: Experiment, fits: Fits, number: int) -> None:
    fitted, data = study.field(experiment.spec, *fits.seeds["estimate"].values[0]), experiment.measured(0)
    caption = f"Figure {number}. The fitted field against data with 10% noise."
    with report.figure(f"figure-{number}", caption, 3) as panels:
        for axes, time in zip(panels, data["time"].values[[0, 2, 5]], strict=True):
            axes.plot(fitted["x"], fitted.sel(time=time), label="fitted")
            axes.plot(fitted["x"], study.field(experiment.spec).sel(time=time), "--", c=style.INK, lw=1, label="true")
            axes.plot(data["x"], data.sel(time=time), "^", color=style.RED, ms=4, label="data")
            axes.set(title=f"k in year {time / study.depreciation():.4g}", xlabel="x", ylim=(-1, 25))


def gradients(report: Report) -> None:
    caption = (
        "Figure 4. The gradient of g at p = 4. Arrows give its direction in the plane of alpha1 and alpha2; "
        "colours give its component along p."
    )
    alpha1, alpha2 = np.meshgrid(*[np.linspace(1e-4, 1e-3, 10)] * 2)
    with report.figure("figure-4", caption, 3) as panels:
        for axes, level in zip(panels, LEVELS, strict=True):
            slopes = study.production(study.solow(), [alpha1.ravel(), alpha2.ravel()], np.full(alpha1.size, level))
            first, second, third = slopes[2:].reshape(3, *alpha1.shape) / study.depreciation()
            x, y, length = 1e4 * alpha1, 1e4 * alpha2, np.hypot(first, second)
            mesh = axes.pcolormesh(x, y, third, cmap="YlGn")
            axes.figure.colorbar(mesh, ax=axes, pad=0.02).outline.set_visible(False)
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
