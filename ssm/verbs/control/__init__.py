"""The verb `control`."""

import math
from typing import Unpack

import xarray as xr

from ssm.errors import listing
from ssm.methods.control import direct
from ssm.methods.control.problem import Problem
from ssm.options import ControlOptions, options_of
from ssm.registry import load_backend
from ssm.spec.loading import ModelSource
from ssm.verbs.control.horizon import grid_of
from ssm.verbs.control.refinement import Result, to_tolerance
from ssm.verbs.control.steady import endless_plan, steady_state
from ssm.verbs.control.variables import labels_for, plan_variables, shared_variables
from ssm.verbs.job import Data, Job, Values, Where, public_verb

_FEEDBACK = ("lqr", "mpc")
_METHODS_OF = {
    "switches": ("bang-bang",),
    **dict.fromkeys(("about", "A", "B", "affine"), ("lqr",)),
    "lookahead": ("mpc",),
    **dict.fromkeys(("population", "generations"), ("evolution",)),
    **dict.fromkeys(("filter", "plant"), _FEEDBACK),
}
_ABILITIES = {"pontryagin": "linearizer", "bang-bang": "branch_and_bound", "lqr": "riccati"}
_NEED_FILTER = ("backend", "feedback", "runs")


@public_verb
def control(
    model: ModelSource,
    data: Data = None,
    *,
    parameters: Values = None,
    where: Where = None,
    **options: Unpack[ControlOptions],
) -> xr.Dataset:
    """Find the controls u that optimise a model's objective.

    That is the sum or integral of L(x, u, t), plus a terminal term, subject to the dynamics, the bounds and the
    constraints. `direct`, `pontryagin`, `bang-bang` and `evolution` give a plan. `lqr` and `mpc` give a rule that
    steers the plant; with `filter`, the plant is noisy and the rule sees only an estimate of its state.

    `data` gives the known inputs. `parameters` changes values, `where` chooses rows, and each option overrides
    the spec's `control` section. See docs/control.md.

    >>> cake = {
    ...     "format": 1,
    ...     "time": {"end": 4},
    ...     "states": {"left": 1},
    ...     "controls": {"eat": {"min": 0.01}},
    ...     "dynamics": {"left": "left - eat"},
    ...     "objective": {"maximize": "log(eat)", "final": ["left >= 0"]},
    ... }
    >>> ssm.control(cake)["controls"].sel(control="eat").values[:4].round(3).tolist()
    [0.25, 0.25, 0.25, 0.25]
    """
    job = Job("control", model, data, parameters, where, options)
    check_model(job)
    drop_idle_options(job)
    method = job.options["method"]
    load_backend(job.options["solver"], _ABILITIES.get(method, "optimizer"), f"run the method {method}")
    variables, coords = to_tolerance(job, _solved) if job.model.time.adaptive else _solved(job)
    return job.finish(variables, coords | labels_for(job, variables))


def _solved(job: Job) -> Result:
    method = job.options["method"]
    if method in _FEEDBACK:
        from ssm.verbs.control.feedback import steer

        return steer(job)
    grid = grid_of(job)
    problem = Problem.of(job.model, grid, job.options["solver"])
    if problem.programs.objective.against:
        from ssm.verbs.control.front import front_variables

        return front_variables(job, problem, grid)
    steady = steady_state(job, problem, grid) if job.model.time.infinite else None
    if steady:
        solution = endless_plan(job, problem, steady)
    elif method == "pontryagin":
        from ssm.methods.control import pontryagin

        solution = pontryagin.solve(problem, grid)
    elif method == "evolution":
        from ssm.verbs.control.front import evolved_plan

        solution = evolved_plan(job, problem, grid)
    elif method == "bang-bang":
        from ssm.methods.control import bang_bang

        solution = bang_bang.solve(problem, grid, job.options["switches"])
    else:
        solution = direct.solve(problem, grid)
    for doubt in solution.doubts:
        job.warn(doubt)
    variables = plan_variables(job, problem, solution) | shared_variables(problem, solution.grid, steady)
    return variables, {"time": solution.grid.labels(solution.grid.t)}


def check_model(job: Job) -> None:
    model, method, error = job.model, job.options["method"], job.model.document.error
    if not model.controls:
        raise error((), "control needs at least one entry under `controls`.")
    if model.objective is None:
        raise error((), "control needs an `objective`, with `minimize` or `maximize`.")
    if model.jumps:
        raise error(("jumps",), "control cannot handle `jumps`. In discrete time, write them into the `dynamics`.")
    if model.space:
        raise error(("space",), "control cannot handle a model with `space`; declare a state for each region instead.")
    if model.time.infinite:
        for key in filter(model.expansion.content["objective"].get, ("terminal", "final", "free_end", "against")):
            raise error(("objective", key), "this needs an end, and `time.end` is infinite.")
        for each in (each for each in model.controls if each.constant):
            raise error(("controls", each.name, "constant"), "a constant control needs a finite `time.end`.")
        if method not in ("direct", "pontryagin", *_FEEDBACK):
            raise job.error("method", f"{method} needs a finite `time.end`.")
    if model.objective.against and method not in ("direct", "evolution"):
        raise error(("objective", "against"), "a front needs the method direct or evolution.")
    if model.objective.against and any(each.price is not None for each in model.objective.constraints):
        raise error(("objective", "soft"), "a front takes only hard `constraints`. Make the breach a goal of its own.")
    if model.objective.free_end:
        obstacles = {
            "continuous time": not model.time.continuous,
            "a model without `inputs`, whose rows have fixed times": bool(model.inputs),
            "the method direct, pontryagin, bang-bang or evolution": method in _FEEDBACK,
        }
        for needed in (name for name, lacking in obstacles.items() if lacking):
            raise error(("objective", "free_end"), f"a free end needs {needed}.")
    for each in model.controls:
        sides = zip((each.lower, each.upper), each.moving_bounds, strict=True)
        if method in ("bang-bang", "evolution") and any(
            math.isinf(a) and (b is None or model.objective.free_end) for a, b in sides
        ):
            fixed = " With a free end, they may not vary." if model.objective.free_end else ""
            raise error(("controls", each.name), f"{method} needs both a `min` and a `max` for every control.{fixed}")
        if method == "lqr" and each.constant:
            raise error(
                ("controls", each.name, "constant"), "lqr cannot choose a constant. Use the method direct or mpc."
            )
    if estimated := [each.name for each in model.estimated]:
        job.note(
            f"`estimate` has no effect in control, which keeps {listing(estimated)} as given. To optimise a number, "
            "declare it as a control with `constant: true`."
        )


def drop_idle_options(job: Job) -> None:
    """An option that would do nothing is a mistake in a call. In the spec it may be meant for another method."""
    options, dropped = job.options, []
    needs = {name: f"the method {' or '.join(m)}" for name, m in _METHODS_OF.items() if options["method"] not in m}
    if job.model.time.infinite:
        needs.pop("about", None)  # there it chooses the steady state
    if "filter" in needs or options["filter"] is None:
        needs |= dict.fromkeys(_NEED_FILTER, "a closed loop: the method lqr or mpc, with a `filter`")
        needs["backend"] += ". The option `solver` chooses what optimises"
        options["seed"] = options["seed"] if options["method"] == "evolution" else None
    if job.model.objective and not job.model.objective.against:
        needs["points"] = "other goals, under `objective.against`"
    for name, needed in needs.items():
        default = options_of("control")[name][1].default
        if options[name] != default:
            if name in job.given:
                raise job.error(name, f"this needs {needed}.")
            options[name] = default
            dropped.append(name)
    if dropped and not {"method", "filter"} & job.given.keys():
        job.note(f"These options of the spec do not apply to this run: {listing(dropped)}.")
