"""Arrays as a labelled dataset."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ssm.spec.model import Model, Named
from ssm.system.equations import grid

Variables = Mapping[str, tuple[Sequence[str], Any]]  # by name: dimensions and values

_MOST_KEPT = 1000  # labels in an index that is kept for later runs
_STAGES = {"predicted": "given earlier data", "filtered": "given data up to that time", "smoothed": "given all data"}
_PARTS = {"mean": "mean", "sd": "standard deviation", "cov": "covariance", "quantile": "quantiles"}
_LONG_NAMES = {
    **{f"{s}_{p}": f"{part} of the state {stage}" for s, stage in _STAGES.items() for p, part in _PARTS.items()},
    **{f"{s}_probability": f"probability of the regime {stage}" for s, stage in _STAGES.items()},
    "regimes": "1 for the regime that holds, and 0 for the others",
    "predicted_observation": "mean of the observation given earlier data",
    "predicted_observation_sd": "its standard deviation, observation noise included",
    "innovation": "observed minus predicted, where the observation was used",
    "loglik": "log-likelihood",
    "loglik_step": "each time's share of the log-likelihood",
    "ljung_box_p": "p-value of the Ljung-Box test on standardised innovations",
    "normality_p": "p-value of the Jarque-Bera test on standardised innovations",
    "innovation_ratio": "mean square of the standardised innovations",
    "forecast_mse": "mean squared error of the forecast",
    "drift_mse": "mean squared error of a line through the first and last value seen",
    "coverage": "share of the values after the origin inside the 95% band",
    "state_paths": "joint draws of the states given all data",
    "smoothed_shock": "mean of the shock given all data; it moves the states from this time to the next",
    "contribution": "part of the smoothed signal that is due to the source",
    "response": "change in the state after a shock of one standard deviation at the first time",
    "observation_response": "change in the observation after that shock",
    "derived": "the value of each definition",
    "derived_sd": "its standard deviation, to first order in the state",
    "multipliers": "the gain in the objective from loosening the constraint by one unit",
    "soft_violation": "by how much the soft constraint is broken",
    "soft_cost": "the price paid for breaking the soft constraint, which the objective includes",
    "bound_multipliers": "the gain in the objective from loosening the state's bound by one unit",
    "shadow_prices": "the change in the objective from one more unit of the definition",
    "front": "the value of each goal at each point of the Pareto front",
    "steady_costate": "the costate in the optimal steady state, in current value",
    "steady_eigenvalue": "the roots of the linearised conditions of optimality",
    "crps": "mean continuous ranked probability score of the forecast",
    "predicted_observation_quantile": "quantiles of the observation given earlier data",
    "profile_value": "the values at which the parameter was held",
    "profile_loglik": "the highest log-likelihood with the parameter held at that value",
    "interval": "the 95% likelihood-ratio interval, infinite where the data set no limit",
    "posterior": "draws of the parameters",
    "prior": "independent draws of the parameters' prior",
    "forecast_change": "change in the mean of the observation, without its noise, given all data",
    "previous_forecast": "that mean, given the data before the update",
    "news": "part of the change that is due to the release",
    "release_value": "the new value",
    "release_expected": "its mean given the earlier data, once revised",
    "data_previous": "the data as the earlier run had it",
    "data_values": "the data that the run used",
}


def labelled(model: Model, variables: Variables, coords: Mapping[str, Any], attrs: Mapping[str, Any]) -> xr.Dataset:
    used = {dim for dims, _ in variables.values() for dim in dims}
    members: dict[str, Sequence[Named]] = {
        "state": model.states,
        "observation": model.observations,
        "control": model.controls,
        "parameter": model.estimated,
    }
    labels: dict[str, Any] = {}
    for dim, entries in members.items():
        if dim in used and dim not in coords:
            labels[dim] = np.array([entry.name for entry in entries], dtype=str)
            for field in ("unit", "description"):
                if any(texts := [getattr(entry, field) for entry in entries]):
                    labels[f"{dim}_{field}"] = (dim, np.array(texts, dtype=str))
    if "input" in used:
        labels["input"] = np.array(model.inputs, dtype=str)
    if model.space and "x" in used:
        labels["x"] = grid(model.space)
    labels |= coords
    labels |= {dim: labels[dim.removesuffix("_other")] for dim in sorted(used) if dim.endswith("_other")}
    described = {
        name: (tuple(dims), values, {"long_name": _LONG_NAMES[name]} if name in _LONG_NAMES else {})
        for name, (dims, values) in variables.items()
    }
    # A rule of feedback, and a count of what can be observed, would be incomplete without the lags.
    if model.expansion.hidden and "state" in used and "gain" not in variables and attrs["verb"] != "observability":
        shown = [index for index, name in enumerate(labels["state"]) if name not in model.expansion.hidden]
        for name, (dims, values, described_as) in described.items():
            described[name] = dims, _of_states(dims, values, shown), described_as
        for name, label in labels.items():
            if isinstance(label, tuple):
                labels[name] = label[0], _of_states(label[0], label[1], shown)
            else:
                labels[name] = _of_states(name, label, shown)
    for name, label in labels.items():
        if isinstance(label, np.ndarray) and label.dtype.kind == "U" and label.ndim == 1 and len(label) <= _MOST_KEPT:
            labels[name] = _text_index(name, tuple(label.tolist()))
    run = xr.Dataset(described, labels, dict(attrs))
    if model.time.unit not in (None, "row") and "time" in run.variables and run.variables["time"].dtype.kind != "M":
        # Under the name `units`, xarray would turn these numbers into durations.
        run.variables["time"].attrs["unit"] = model.time.unit
    return run


def _of_states(dims: str | Sequence[str], values: Any, shown: list[int]) -> Any:
    for axis, dim in enumerate([dims] if isinstance(dims, str) else dims):
        values = np.take(values, shown, axis) if dim in ("state", "state_other") else values
    return values


@functools.lru_cache(maxsize=128)
def _text_index(dim: str, names: tuple[str, ...]) -> xr.IndexVariable:
    """Indexing text is half the cost of a small Dataset. An index cannot be changed, so runs may share it."""
    return xr.IndexVariable(dim, np.array(names, dtype=str))  # type: ignore[no-untyped-call]
