"""What the two Solow papers share: their configurations, their data files and their kind of figure."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

import ssm
from ssm.reports.plots import style

from .report import Report

# The series that each configuration observes: Table 1 of both papers.
ELEVEN_STATES = {
    "a": "k,s,delta,n,y",
    "b": "k,s,delta,n",
    "c": "k,s,delta,y",
    "d": "k,s,n,y",
    "e": "k,delta,n,y",
    "f": "s,delta,n,y",
    "g": "k,delta,y",
    "h": "k,n,y",
}
# For each series, the configuration that hides it and nothing else.
HIDING = {"k": "f", "s": "e", "delta": "d", "n": "c"}
MEANINGS = {
    "k": "capital per worker",
    "A": "productivity",
    "alpha": "labour elasticity",
    "s": "saving rate",
    "delta": "depreciation rate",
    "n": "labour growth",
}


@contextlib.contextmanager
def yearly_steps() -> Iterator[None]:
    """One Euler step a year is the papers' own model, so a reproduction cannot take the advice to shorten it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`time.step` is too long", ssm.RunWarning)
        yield


def data_files(folder: Path | None, *names: str) -> list[Path | None]:
    """Each file, if the folder has it. A folder with none of them is a mistake."""
    found = [folder / name if folder and (folder / name).is_file() else None for name in names]
    if folder and not any(found):
        raise ssm.DataError(f"--data: {folder} has no {' or '.join(names)}. Leave it out to use bundled data.")
    return found


def run_configurations(
    report: Report, model: ssm.Model, file: Path | None, configurations: dict[str, str]
) -> dict[str, xr.Dataset]:
    return {
        letter: report.archive(f"configuration-{letter}", ssm.filter(model, file, observe=observed.split(",")))
        for letter, observed in configurations.items()
    }


def actual(run: xr.Dataset, name: str) -> pd.Series:
    """A series of the data by year, whether or not the run observed it."""
    return run["observed"].sel(observation=name).to_series()


def estimated_mean(run: xr.Dataset, state: str, first: int, last: int) -> float:
    return float(run["filtered_mean"].sel(state=state, time=slice(first, last)).mean())


def score(run: xr.Dataset, name: str = "forecast_mse") -> float:
    """A score of the forecast of capital."""
    return float(run[name].sel(observation="k"))


def draw_estimate(axes: Axes, run: xr.Dataset, state: str, data: pd.Series | None, periods: Sequence[int]) -> None:
    """A state beside its data. `periods` are the first and last year of the test period; the forecast follows."""
    first, last = periods
    time, mean, sd = run["time"].values, *(run[f"filtered_{part}"].sel(state=state) for part in ("mean", "sd"))
    low, high = style.limits(run, "filtered_quantile", mean, sd, state=state)
    for years, colour, stage in ((time <= last, style.BLUE, "filtered"), (time >= last, style.RED, "forecast")):
        label = f"{stage}, 95% band"
        axes.plot(time[years], mean[years], color=colour, linewidth=1, label=label)
        style.shade(axes, time[years], low[years], high[years], colour, label)
    if data is not None:
        style.dots(axes, data.index, data.to_numpy(), "data")
    axes.axvspan(first, last, color=style.GREY, alpha=0.1, linewidth=0, zorder=0, label="test period")
    axes.set_title(f"{state}: {MEANINGS[state]}")
    # The first year's band is that of a vague guess, and would flatten the rest.
    edges = np.concatenate([mean, low[1:], high[1:], [] if data is None else data.dropna()])
    axes.set_ylim(edges.min() - 0.05 * np.ptp(edges), edges.max() + 0.05 * np.ptp(edges))


def draw_drift(axes: Axes, data: pd.Series, origin: int) -> None:
    """The straight line through the first and last value seen."""
    years = data.loc[origin:].index
    slope = (data.loc[origin] - data.iloc[0]) / (origin - data.index[0])
    axes.plot(years, data.loc[origin] + slope * (years - origin), "--", color=style.GREY, linewidth=0.9, label="drift")
