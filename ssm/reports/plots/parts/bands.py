"""One state or observation of a filter's run over time: its data, estimate and forecast, with their bands."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtri

from ssm.arrays import Flags, Floats
from ssm.methods.filtering.scores import Z95, drift
from ssm.reports.plots import style
from ssm.reports.reading import seen
from ssm.results.provenance import model_of_run


def draw_subject(axes: Axes, run: xr.Dataset, state: str | None, observation: str | None) -> None:
    """For one series and origin."""
    time, past = run["time"].values, seen(run)
    ahead = np.append(~past[1:], not past[-1])  # from the last time seen, so that the lines join
    stage = "smoothed" if "smoothed_mean" in run else "filtered"
    if state:
        mean, sd = (run[f"{stage}_{part}"].sel(state=state).values for part in ("mean", "sd"))
    if observation:
        expected, spread = (
            run[f"predicted_observation{part}"].sel(observation=observation).values for part in ("", "_sd")
        )
    quantiles = run[f"{stage}_quantile"].sel(state=state).values if state and f"{stage}_quantile" in run else None
    if quantiles is not None:
        style.fan(axes, time[past], quantiles[past], style.BLUE, f"{stage}, 80% and 95%")
    elif state:
        style.band(axes, time[past], mean[past], sd[past], style.BLUE, f"{stage}, 95% band")
    if observation and "predicted_observation_quantile" in run:
        predicted = run["predicted_observation_quantile"].sel(observation=observation).values
        quantiles = predicted if quantiles is None else np.where(past[:, None], quantiles, predicted)
    if not state:
        # Until there is data to go on, a prediction only repeats the prior.
        used = run["innovation"].notnull().any([dim for dim in run["innovation"].dims if dim != "time"]).values
        prior = past & ((np.arange(len(time)) <= used.argmax()) | vague_start(spread, past) | ~np.isfinite(spread))
        mean, sd = np.where(prior, np.nan, expected), np.where(prior, np.nan, spread)
        if quantiles is None:
            style.band(axes, time[past], mean[past], sd[past], style.GREEN, "one step ahead, 95% band")
        else:
            quantiles = np.where(prior[:, None], np.nan, quantiles)
            style.fan(axes, time[past], quantiles[past], style.GREEN, "one step ahead, 80% and 95%")
    if observation:
        # A forecast of data has to allow for the observation noise.
        mean, sd = np.where(past, mean, expected), np.where(past, sd, spread)
    if ahead.any():
        if quantiles is None:
            style.band(axes, time[ahead], mean[ahead], sd[ahead], style.RED, "forecast, 95% band")
        else:
            if state:  # the fan opens from the state's own band
                own = mean[:, None] + ndtri(run["quantile"].values) * sd[:, None]
                quantiles = np.where(past[:, None], own, quantiles)
            style.fan(axes, time[ahead], quantiles[ahead], style.RED, "forecast, 80% and 95%")
        axes.axvline(time[ahead][0], color=style.GREY, linewidth=0.7, linestyle=":", label="forecast starts")
    shown = [mean]
    if observation:
        shown.append(_draw_data(axes, run, observation, past, ahead))
    style.whole_times(axes, time)
    drawn = axes.get_ylim()
    _keep_in_view(axes, np.concatenate(shown), mean, sd, past)
    if quantiles is not None:  # a skewed band is far from the mean ± 1.96 sd
        axes.set_ylim(*np.clip(axes.get_ylim(), *drawn))


def _draw_data(axes: Axes, run: xr.Dataset, name: str, past: Flags, ahead: Flags) -> Floats:
    time, observed = run["time"].values, run["observed"].sel(observation=name).values
    used = run["innovation"].sel(observation=name).notnull().values
    style.dots(axes, time, np.where(used, observed, np.nan), "data")
    style.dots(axes, time, np.where(used, np.nan, observed), "data held out", hollow=True)
    angle = next(each.angle for each in model_of_run(run).observations if each.name == name)
    if "drift_mse" in run and ahead.any() and not angle:
        t = (time - time[0]).astype(float)
        line = drift(t[None, None], np.where(past, observed, np.nan)[None, None])[0, 0]
        axes.plot(time[ahead], line[ahead], color=style.GREY, linestyle="--", linewidth=0.9, label="drift")
    return observed


def vague_start(sd: Floats, past: Flags) -> Flags:
    """The first few times, if their band is far wider than is usual."""
    finite = np.isfinite(sd)
    usual = np.median(sd[finite]) if finite.any() else np.inf
    vague: Flags = finite & past & (sd > 5 * usual) & (np.arange(len(sd)) < max(3, len(sd) // 10))
    return vague


def _keep_in_view(axes: Axes, values: Floats, mean: Floats, sd: Floats, past: Flags) -> None:
    """Leave out the band of a vague prior, which would flatten everything else."""
    vague = vague_start(sd, past)
    if vague.any() and (keep := np.isfinite(sd) & ~vague).any():
        data = values[len(mean) :]
        edges = np.concatenate([(mean - Z95 * sd)[keep], (mean + Z95 * sd)[keep], data[np.isfinite(data)]])
        if margin := 0.08 * np.ptp(edges):
            axes.set_ylim(edges.min() - margin, edges.max() + margin)
