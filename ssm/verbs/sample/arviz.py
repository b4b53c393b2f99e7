"""A run of `sample` in the groups that ArviZ's functions take."""

import contextlib
import dataclasses
import os
import warnings
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from ssm.errors import DataError, RunWarning
from ssm.methods.estimation.likelihood import Unknowns
from ssm.methods.posterior.mixture import filters
from ssm.results import archive, provenance
from ssm.results.files import PathLike
from ssm.verbs.filter.setup import set_up
from ssm.verbs.job import Job, Stored


def to_arviz(run: xr.Dataset | PathLike) -> Any:
    """A run of `sample`, or its archive, for ArviZ: a DataTree, or an InferenceData where ArviZ 0.x is installed.

    It has the groups `posterior` and `prior`, with a variable for each parameter, `sample_stats`, `observed_data` and
    `log_likelihood`. That is log p(y[t] | y[<t]) at each draw and each time with data, for which the filter runs again.

    >>> priors = {"level_variance": {"prior": "lognormal(7, 1)"}, "flow_variance": {"prior": "lognormal(9, 1)"}}
    >>> run = ssm.sample({"extends": "nile", "parameters": priors}, chains=2, draws=20, prior_only=True)
    >>> list(ssm.to_arviz(run)["posterior"].data_vars)
    ['level_variance', 'flow_variance']
    """
    run = archive.open(run) if isinstance(run, str | os.PathLike) else provenance.check_run(run)
    if run.attrs["verb"] != "sample":
        raise DataError(f"to_arviz takes a run of sample, not of {run.attrs['verb']}.")
    with provenance.reading("convert"):
        prior = run["prior"].rename(prior_draw="draw").expand_dims(chain=[0])
        arrays = {"posterior": run["posterior"], "prior": prior.assign_coords(draw=np.arange(prior.sizes["draw"]))}
        groups = {name: _chains_first(each).to_dataset("parameter") for name, each in arrays.items()}
        groups["sample_stats"] = _chains_first(run["diverging"].astype(bool)).to_dataset()
        if "time" in run.dims:
            groups["observed_data"] = run["observed"].reset_coords(drop=True).to_dataset("observation")
            groups["log_likelihood"] = _steps(run).to_dataset(name="loglik_step")
    return _in_arvizs_type(groups)


def _in_arvizs_type(groups: dict[str, xr.Dataset]) -> Any:
    with contextlib.suppress(metadata.PackageNotFoundError):
        if metadata.version("arviz").startswith("0."):
            with warnings.catch_warnings(action="ignore", category=FutureWarning):  # of its own next release
                import arviz
            return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _chains_first(array: xr.DataArray) -> xr.DataArray:
    return array.reset_coords(drop=True).transpose("chain", "draw", ...).drop_attrs()


def _steps(run: xr.Dataset) -> xr.DataArray:
    """Along `time`; or, as a panel's series differ in theirs, along `step` with a coordinate for each label."""
    job = Job(
        "sample",
        provenance.model_of_run(run),
        Stored(provenance.table_of_run(run), "the run"),
        None,
        None,
        provenance.options_of_run(run),
    )
    with warnings.catch_warnings(action="ignore", category=RunWarning):
        filtering, unknowns = set_up(job), Unknowns.of(job.model)
    layout, problem = filtering.layout, dataclasses.replace(filtering.problem, smooth=False, full_covariance=False)
    own, parts, labels = job.options["per_series"] or [], [], dict[str, list[np.ndarray]]()
    for item in np.flatnonzero(layout.alive):
        place = {"series": layout.positions[layout.item_series[item]], "origin": item % layout.repeats}
        place = {dim: layout.coords[dim][place[dim]] for dim in layout.leading}
        if any(place[dim] not in run[dim] for dim in place if dim in run.dims):
            continue
        one = run.sel({dim: label for dim, label in place.items() if dim in run.dims})
        if any(dim in one.coords and one[dim] != label for dim, label in place.items()) or one["loglik"].isnull():
            continue
        names = [f"{name}[{place['series']}]" if name in own else name for name in unknowns.names]
        draws = one["posterior"].sel(parameter=names).values.reshape(-1, len(names))
        parameters, past = np.tile(problem.parameters[item], (len(draws), 1)), problem.take(np.array([item]))
        past = dataclasses.replace(past, timeline=past.timeline.without_forecast())
        parameters[:, unknowns.positions], seen = draws, ~np.isnan(past.timeline.observed).all(axis=1)
        steps = [
            np.where(arrays.failures[:, :1], -np.inf, arrays.loglik_step.reshape(len(batch), -1)[:, seen])
            for batch, arrays in filters(job.options["backend"], past, parameters)
        ]
        parts.append(np.concatenate(steps))
        times = layout.times[problem.timeline.starts[item] :][: len(past.timeline)][seen]
        for dim, label in {**place, "time": times}.items():
            labels.setdefault(dim, []).append(np.broadcast_to(label, times.shape))
    along = "step" if layout.leading else "time"
    coords = {"chain": run["chain"].values, "draw": run["draw"].values}
    values = np.hstack(parts).reshape(run.sizes["chain"], run.sizes["draw"], -1)
    return xr.DataArray(
        values, coords | {dim: (along, np.concatenate(each)) for dim, each in labels.items()}, (*coords, along)
    )
