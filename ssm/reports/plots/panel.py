"""The plot of a panel or a backtest: small multiples, and the spread of the scores."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from ssm.reports.plots import style
from ssm.reports.plots.parts import regimes
from ssm.reports.plots.parts.bands import draw_subject
from ssm.reports.plots.parts.profiles import profile_panels
from ssm.reports.reading import in_colours, own_span, sample_of, seen

_MOST_SCORES = 8


def draw(figure: Figure, run: xr.Dataset) -> None:
    place = ""
    if "x" in run.dims:
        site = "place" if "place" in run.dims else "x"
        counts = run["observed"].count([dim for dim in run["observed"].dims if dim != site])
        run = run.isel({site: int(counts.values.argmax())})
        place = f". Curves are at x = {float(run[site]):g}"
    names = [str(name) for name in run["observation"].values if run["observed"].sel(observation=name).count()]
    if "series" in run.dims:
        labels, subtitle = _sample(run, names[0])
        shown = ""
        subjects = [(run.sel(series=label), names[0], str(label)) for label in labels]
    else:
        subjects = [(run, name, name) for name in sample_of(run, names, style.MOST_PANELS)]
        subtitle, shown = "Forecasts from each origin", style.part_shown(len(subjects), len(names), "observations")
    columns = style.columns_for(len(subjects))
    heights = [math.ceil(len(subjects) / columns) * (1.3 if columns < 3 else 0.95), 1.3]
    profiles = profile_panels(run)
    heights[1:1] = [math.ceil(len(profiles) / 3) * 1.1] * bool(profiles)
    figure.set_size_inches(style.PANEL[0] * max(columns, 2.7), style.PANEL[1] * sum(heights) + 0.8)
    top, *middle, bottom = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    for part in middle:
        for axes, profile in zip(style.panels(part, len(profiles), min(len(profiles), 3)), profiles, strict=True):
            profile(axes)
    for axes, (one, name, title) in zip(style.panels(top, len(subjects)), subjects, strict=True):
        one = own_span(one, "filtered_mean")
        if "origin" in one.dims:
            _draw_origins(axes, one, name)
        else:
            draw_subject(axes, one, None, name)
            regimes.shade([axes], one, run)
        style.name_panel(axes, run, "observation", name)
        axes.set_xlabel(style.time_label(run))
        if "series" in run.dims:
            axes.set_title(style.literal(title))
    left, right = style.panels(bottom, 2)
    groups = in_colours(run, names, _MOST_SCORES)
    (_draw_leads if "origin" in run.dims else _draw_spread)(left, right, run, groups)
    style.finish(figure, run, subtitle + place, [shown])


def _sample(run: xr.Dataset, name: str) -> tuple[list[object], str]:
    """Series spread evenly from the best forecast to the worst, so that the sample flatters nothing."""
    one = run.sel(observation=name)
    ranking, order = one["loglik"] * 0, ""
    if "forecast_mse" in one and (ratio := one["forecast_mse"] / one["drift_mse"]).count():
        ranking, order = ratio, ", from the best forecast against drift to the worst"
    ranking = (ranking.mean("origin") if "origin" in ranking.dims else ranking).dropna("series")
    labels = ranking["series"].values[np.argsort(ranking.values, kind="stable")]
    picks = np.unique(np.linspace(0, len(labels) - 1, style.MOST_PANELS).round().astype(int))
    return list(labels[picks]), f"{name} in {len(picks)} of {run.sizes['series']:,} series{order}"


def _draw_origins(axes: Axes, run: xr.Dataset, name: str) -> None:
    time = run["time"].values
    style.dots(axes, time, run["observed"].sel(observation=name).mean("origin").values, "data")
    for index in range(run.sizes["origin"]):
        one = run.isel(origin=index)
        forecast, ahead = one["predicted_observation"].sel(observation=name).values, ~seen(one)
        axes.plot(time[ahead], forecast[ahead], color=style.RED, linewidth=0.9, alpha=0.8, label="forecasts")
        axes.plot(time[ahead][:1], forecast[ahead][:1], "|", color=style.RED)
    style.whole_times(axes, time)


def _ratio_axis(axes: Axes, title: str) -> None:
    axes.axhline(1, color=style.GREY, linewidth=0.8, linestyle="--")
    axes.set(yscale="log", title=title)
    low, high = axes.get_ylim()
    decades = math.log10(high / low)
    multiples = (1, 2, 3, 5, 7) if decades < 1.5 else (1, 2, 5) if decades < 3 else (1, 3) if decades < 5 else (1,)
    # Within a factor of five, round numbers are spaced evenly enough.
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]) if decades < 0.7 else LogLocator(subs=multiples, numticks=12)
    axes.yaxis.set(major_locator=ticks, major_formatter=StrMethodFormatter("{x:g}"), minor_locator=NullLocator())
    axes.set_ylim(low, high)
    axes.grid(axis="y", color=style.GREY, alpha=0.15, linewidth=0.5)


def _coverage_axis(axes: Axes) -> None:
    axes.axhline(0.95, color=style.GREY, linewidth=0.8, linestyle="--")
    axes.set(ylim=(-0.03, 1.03), title="share inside the 95% band")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:.0%}"))


def _draw_leads(left: Axes, right: Axes, run: xr.Dataset, groups: dict[str, list[str]]) -> None:
    ratio, coverage = run["backtest_mse"] / run["backtest_drift_mse"], run["backtest_coverage"]
    if "series" in run.dims:
        ratio, coverage = ratio.median("series"), coverage.mean("series")
    for axes, values in ((left, ratio.where(ratio > 0)), (right, coverage)):
        for title, names in groups.items():
            own, label = values.sel(observation=names), style.literal(f" {title}", 16)
            line = own.mean("observation") if axes is right else own.median("observation")
            axes.plot(run["lead"], line, marker=".", ms=3, label=label)
        axes.set_xlabel("steps ahead")
        style.whole_times(axes, run["lead"].values)
    for axes in (left, right):
        axes.legend(
            fontsize=7, ncols=len(groups) if len(groups) <= 5 else 4, loc="upper center", bbox_to_anchor=(0.5, -0.22)
        )
    pooled = ", median" if any(names[1:] for names in groups.values()) else ""
    _ratio_axis(left, "forecast MSE over drift's" + (", median of series" if "series" in run.dims else pooled))
    _coverage_axis(right)


def _draw_spread(left: Axes, right: Axes, run: xr.Dataset, groups: dict[str, list[str]]) -> None:
    scored = "forecast_mse" in run and bool(run["forecast_mse"].count())
    ratio = run["forecast_mse"] / run["drift_mse"] if scored else run["innovation_ratio"]
    for axes, values in ((left, ratio.where(ratio > 0)), (right, run["coverage" if scored else "ljung_box_p"])):
        columns = [(own := values.sel(observation=names).values)[np.isfinite(own)] for names in groups.values()]
        axes.boxplot(
            columns,
            tick_labels=[style.literal(name, 12) for name in groups],
            whis=(5, 95),
            flierprops={"marker": ".", "markersize": 2},
            medianprops={"color": style.RED},
        )
        axes.set_xlabel("median, quartiles, and 5% to 95% of series")
    title = "forecast MSE over drift's" if scored else "squared innovations over stated noise"
    _ratio_axis(left, f"{title}, by series")
    if scored:
        _coverage_axis(right)
    else:
        right.set(title="Ljung-Box p", ylim=(-0.03, 1.03))
