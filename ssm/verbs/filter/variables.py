"""A backend's arrays as the variables of a result."""

from collections.abc import Sequence

import numpy as np

from ssm.arrays import Floats, room
from ssm.dates.calendar import time_text
from ssm.errors import counted, listing
from ssm.methods.filtering import diagnostics, scores
from ssm.methods.filtering.gaussian.tolerances import NOTICEABLE
from ssm.methods.filtering.problem import Failure, FilterArrays, FilterProblem
from ssm.results.layout import Labelled, Layout
from ssm.system.blind_spots import constant_states, flat_shocks, volatilities
from ssm.system.evaluation import wrap
from ssm.system.stepping.stability import doubt_about_step
from ssm.system.system import System
from ssm.verbs.filter import failures
from ssm.verbs.filter.regimes import with_regimes_shown
from ssm.verbs.filter.setup import Filtering
from ssm.verbs.job import Job
from ssm.verbs.shared.derived import derived_variables
from ssm.verbs.shared.switches import remark_on_switches
from ssm.verbs.wording import state_text

# A run warns when its effective particles fall below both this share and this count.
COLLAPSED_SHARE, COLLAPSED_COUNT = 0.02, 100
_FEWEST_SMOOTHED = 5  # effective particles
_FITS_CHECKED = 5  # of a panel, for the stability of their steps


def row_dims(name: str) -> tuple[str, ...]:
    """The dimensions, after time, of one of `FilterArrays.named`."""
    if name.startswith("predicted_observation"):
        return ("observation",)
    if name.endswith("_probability"):
        return ("regime",)
    return {"mean": ("state",), "sd": ("state",), "cov": ("state", "state_other")}.get(name.split("_")[1], ())


def filter_variables(
    job: Job, filtering: Filtering, arrays: FilterArrays, mixture: Sequence[Floats] = ()
) -> dict[str, Labelled]:
    """`mixture` is as in `scores.losses`, by row."""
    layout, problem = filtering.layout, filtering.problem
    _flag_undefined(problem, arrays)
    failures.require_stationary(problem, arrays.failures)
    layout.fail(failures.causes(problem, layout, arrays.failures, arrays.filtered.mean))
    dense = {name: layout.dense(array) for name, array in with_regimes_shown(layout, problem, arrays).items()}
    variables = {name: layout.labelled(array, "time", *row_dims(name)) for name, array in dense.items()}
    with np.errstate(all="ignore"):
        expected = arrays.predicted_observation
        innovation = np.subtract(problem.timeline.observed, expected, out=room(*expected.shape))
        innovation = layout.dense(wrap(innovation, problem.system.observation_angles))
        loglik = np.add.reduceat(arrays.loglik_step, problem.timeline.starts[:-1])
    observed = layout.dense(layout.timeline.observed)
    variables["observed"] = layout.labelled(observed, "time", "observation")
    variables["innovation"] = layout.labelled(innovation, "time", "observation")
    variables["loglik"] = layout.labelled(layout.dense_items(loglik))
    samples = (np.moveaxis(_by_place(layout, each), 2, -1) for each in (innovation, dense["predicted_observation_sd"]))
    for name, test in diagnostics.diagnose(*(each.reshape(*each.shape[:3], -1) for each in samples)).items():
        variables[name] = layout.labelled(test, "observation")
    if filtering.ahead is not None:
        variables |= _scores(filtering, observed, dense, mixture)
    if problem.seeds is not None and "series" in layout.coords:
        variables["series_seed"] = (("series",), layout.dense_items(problem.seeds, -1).max(axis=1))
    if job.verb != "control":  # which reports the plant's
        variables |= _derived(job, filtering, arrays)
    variables |= _quantiles(layout, arrays)
    _remark(job, filtering, dense)
    _remark_on_merging(job, arrays)
    remark_on_switches(job, problem.system, problem.timeline, problem.parameters, arrays.filtered.mean, layout.alive)
    _remark_on_rounding(job, layout, arrays.rounding)
    return variables | layout.status()


def _derived(job: Job, filtering: Filtering, arrays: FilterArrays) -> dict[str, Labelled]:
    if not job.derived:
        return {}
    problem, best = filtering.problem, arrays.smoothed or arrays.filtered
    if not arrays.smoothed:
        job.note("There are no smoothed estimates, so `derived` is at the filtered ones.")
    if best.cov is None:
        job.note("For a definition of several states, `derived_sd` needs `covariance: full`.")
    covs = best.sd**2 if best.cov is None else best.cov
    regimes = arrays.smoothed_probability if arrays.smoothed else arrays.filtered_probability
    return derived_variables(job, filtering.layout, problem.system, problem.parameters, best.mean, covs, regimes)


def _quantiles(layout: Layout, arrays: FilterArrays) -> dict[str, Labelled]:
    found = {name: each for name, each in arrays.of_members.items() if name.endswith("_quantile") and each.size}
    layout.coords |= {"quantile": np.array(scores.QUANTILES)} if found else {}
    return {
        name: layout.labelled(
            layout.dense(each), "time", "observation" if "observation" in name else "state", "quantile"
        )
        for name, each in found.items()
    }


def _remark_on_merging(job: Job, arrays: FilterArrays) -> None:
    if "lookahead" not in arrays.of_members:
        return
    lags, sizes, particles = arrays.of_members["lookahead"], arrays.of_members["effective"], job.options["particles"]
    if len(short := lags[np.isfinite(lags)]):
        job.note(
            f"The particles' paths merge, so {len(short):,} of {len(lags):,} smoothed rows use only part of the later "
            f"data: {counted(int(np.median(short)), 'row')} in the median. More `particles` reach further."
        )
    if (few := sizes < min(_FEWEST_SMOOTHED, particles / 20)).any() and not any("collapsed" in n for n in job.notes):
        job.warn(
            f"At {few.sum():,} of {len(sizes):,} times the smoothed estimates rest on fewer than {_FEWEST_SMOOTHED} "
            "particles, and their bands are too narrow. Use more `particles`, or `smooth: false`."
        )


def _by_place(layout: Layout, dense: Floats) -> Floats:
    return dense.reshape(*dense.shape[:3], len(layout.model.observations), -1)


def _flag_undefined(problem: FilterProblem, arrays: FilterArrays) -> None:
    """Whatever the backend, NaN is a failure and never a result."""
    starts = problem.timeline.starts
    checked = [(Failure.STATE, each.mean) for each in (arrays.predicted, arrays.filtered, arrays.smoothed) if each]
    for failure, array in [*checked, (Failure.OBSERVATION, arrays.predicted_observation)]:
        with np.errstate(all="ignore"):
            if np.isfinite(array.sum()):
                continue
        rows, columns = np.nonzero(~np.isfinite(array))
        items, first = np.unique(np.searchsorted(starts, rows, side="right") - 1, return_index=True)
        found = np.column_stack([np.full(len(items), failure), rows[first] - starts[items], columns[first]])
        fresh = arrays.failures[items, 0] == Failure.NONE
        arrays.failures[items[fresh]] = found[fresh]


def _scores(
    filtering: Filtering, observed: Floats, dense: dict[str, Floats], mixture: Sequence[Floats]
) -> dict[str, Labelled]:
    layout = filtering.layout
    assert filtering.ahead is not None
    ahead, t = layout.dense(filtering.ahead.astype(float)) == 1, layout.dense(layout.timeline.t.copy())
    mean, sd = (_by_place(layout, dense[f"predicted_observation{part}"]) for part in ("", "_sd"))
    angles = np.array([each.angle for each in layout.model.observations])
    mixture = [_by_place(layout, layout.dense(each.copy())) for each in mixture]
    losses = scores.losses(
        _by_place(layout, observed), mean, sd, t[..., None, None], ahead[..., None, None], angles, mixture
    )
    variables = {name: layout.labelled(scores.mean_where(loss, (2, 4)), "observation") for name, loss in losses.items()}
    if "origin" in layout.coords:
        later = layout.dense(layout.timeline.steps.astype(float)) != 0  # unlike a repeated reading
        lead, panel = np.maximum(np.cumsum(ahead & later, axis=2), 1) * ahead, "series" in layout.coords
        for name, loss in losses.items():
            means = scores.by_lead(loss, lead)
            dims = ("series", "lead", "observation")
            variables[f"backtest_{name.removeprefix('forecast_')}"] = (dims, means) if panel else (dims[1:], means[0])
            layout.coords["lead"] = np.arange(1, means.shape[1] + 1)
    return variables


def _remark(job: Job, filtering: Filtering, dense: dict[str, Floats]) -> None:
    layout, problem = filtering.layout, filtering.problem
    if problem.smooth and "smoothed_mean" not in dense:
        job.note(f"{problem.method} has no smoother here, so there are no smoothed estimates.")
    tried = problem.parameters[layout.alive][:: -(-layout.alive.sum() // _FITS_CHECKED)]
    if doubt := doubt_about_step(job.model, problem.system, problem.timeline, tried.tolist()):
        job.warn(doubt)
    remark_on_method(job, problem.system, problem.method)
    if problem.system.diffuse.size:
        endless = np.isinf(dense["filtered_sd"]).sum(axis=2) == (~np.isnan(dense["filtered_sd"])).sum(axis=2)
        for index in np.flatnonzero((endless & np.isinf(dense["filtered_sd"]).any(axis=2)).any(axis=(0, 1)))[:1]:
            state = state_text(problem.system, int(index))
            job.warn(f"The data never pins down {state}, which starts diffuse, so its variance stays infinite.")
    if "effective_particles" in dense:
        size = dense["effective_particles"]
        if (low := size < collapse_size(problem.particles)).any():
            worst = np.unravel_index(np.nanargmin(size), size.shape)
            job.warn(
                f"The particles collapsed at {low.sum():,} of {(size == size).sum():,} times, down to "
                f"{size[worst]:.1f} effective of {problem.particles:,} at time {time_text(layout.time[worst[2]])}. "
                "Estimates and bands are unreliable; use more `particles`, more noise, or enkf or ukf."
            )
        else:
            _remark_on_constants(job, problem.system, dense)


def _remark_on_constants(job: Job, system: System, dense: dict[str, Floats]) -> None:
    for index in constant_states(system):
        mean, sd = dense["filtered_mean"][..., index], dense["filtered_sd"][..., index]
        widest = np.fmax.reduce(dense["predicted_sd"][..., index], axis=2, keepdims=True)
        if ((widest > 1e-6 * np.abs(mean)) & (sd < 1e-6 * widest)).any():
            job.warn(
                f"Only one value of {state_text(system, index)} is left among the particles, as it never changes, so "
                "its estimate is wrongly certain. Give it a little process variance, or estimate it with `sample`."
            )
            return


def remark_on_method(job: Job, system: System, method: str) -> None:
    if method in ("ekf", "mhe") and (flat := flat_shocks(system)):
        job.warn(
            f"The {method} ignores {listing(flat)}, as the dynamics have no slope in that shock at 0. Use ukf or pf."
        )
    for index in volatilities(system)[:1] if method != "pf" else ():
        state = state_text(system, index)
        job.warn(f"The {method} cannot learn of {state} from the size of the noise that it scales. Use pf.")


def collapse_size(particles: int) -> float:
    return min(max(COLLAPSED_SHARE * particles, 1.5), COLLAPSED_COUNT)


def _remark_on_rounding(job: Job, layout: Layout, rounding: Floats) -> None:
    if (imprecise := layout.alive & (rounding > NOTICEABLE)).any():
        some = f" in {imprecise.sum():,} of {len(rounding):,} runs of the filter" if len(rounding) > 1 else ""
        job.warn(
            f"Rounding errors may reach {rounding[imprecise].max():.1g} standard deviations{some}, and the "
            "log-likelihood is as doubtful. The data can hardly tell some states apart, or values dwarf their noise: "
            "centre the inputs and observations, remove a redundant state, or write a vast variance as `diffuse`."
        )
