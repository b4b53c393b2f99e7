"""The comparison in the conclusion of Kabanikhin et al.: a global search against local fits with a Tikhonov penalty."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

import ssm
from ssm.arrays import Floats
from ssm.methods.inversion.least_squares import polish
from ssm.methods.inversion.problem import Objective
from ssm.verbs.invert.setup import set_up
from ssm.verbs.job import Job

from ..report import Report
from . import study

WEIGHTS = (0.0, 0.1, 1.0)
_PIECES, _WIDTH, _STEEPEST = 10, 2, 0.3


def piecewise() -> ssm.Model:
    """Any admissible q that is linear between knots: its unknowns are the slopes."""
    slopes = {f"slope{i}": {"value": 0.05, "estimate": True, "min": 0, "max": _STEEPEST} for i in range(_PIECES)}
    q = " + ".join(f"{name} * min(max(k - {_WIDTH * i}, 0), {_WIDTH})" for i, name in enumerate(slopes))
    spec = {"name": "spatial-piecewise", "parameters": dict.fromkeys(study.NAMES) | slopes, "definitions": {"q": q}}
    return ssm.load({"extends": "spatial-solow", **spec})


def descend(model: ssm.Model, data: pd.DataFrame, weight: float, seed: int) -> tuple[Floats, float]:
    """The estimates and misfit that the polish reaches alone, from a random guess that is also the prior."""

    def objective(values: dict[str, Any]) -> Objective:
        return Objective(set_up(Job("invert", model, data, values, None, {"tikhonov": weight}))[1][0])

    box = objective({}).box
    start = np.random.default_rng([1, seed]).uniform(size=len(box.names))
    cost = objective(dict(zip(box.names, box.values(start).tolist(), strict=True)))
    shares = polish(cost, start).shares
    return box.values(shares), float(cost.misfits(shares[None])[0])


def compare(report: Report, experiment: study.Experiment, effort: study.Effort) -> None:
    seeds = range(effort.starts)
    everywhere = study.field(experiment.spec).isel(time=slice(10, None, 10))
    sparse = [study.table(experiment.measured(seed)) for seed in seeds]
    dense = [study.table(study.noisy(everywhere, experiment.noise, seed)) for seed in seeds]
    forms = {"three parameters": study.solow(), f"{_PIECES} slopes": piecewise()}
    few, many = (_fits(experiment, tables, forms, effort) for tables in (sparse, dense))
    report.section("Against a local Tikhonov fit")
    report.text(
        "The paper concludes that evolution recovers q to better than 95% at 10% noise, where a gradient method with a "
        "Tikhonov penalty, in earlier work, reached 80% from the whole field; and that the cause is the first guess. "
        "As q rises to 1, those are a max\\|δ\\| of 0.05 and 0.2. But that work assumed no form for q, so the two "
        "differ in more than the search. Here each changes alone."
    )
    report.text(
        "A local fit is a trust-region descent from a random guess, to which the penalty ties it. It is stuck if its "
        f"misfit is over twice that of evolution. The {_PIECES} slopes are those of a piecewise linear q, each from 0 "
        f"to {_STEEPEST}. The larger data sets hold every node at every tenth step."
    )
    header = [cell for each in (sparse, dense) for cell in (f"max|δ|, {len(each[0])} measurements", "stuck")]
    cells = [{label: (study.spread(errors), stuck) for label, (errors, stuck) in each.items()} for each in (few, many)]
    report.table(["search", "q", "penalty", *header], [[*label, *cells[0][label], *cells[1][label]] for label in few])
    best, local, free = (np.median(errors) for (_, _, weight), (errors, _) in few.items() if weight == 0)
    report.text(
        f"From {len(sparse[0])} measurements and without a penalty, changing the search takes the median error from "
        f"{best:.2g} to {local:.2g}. Giving up the true form of q then takes it to {free:.2g}."
    )


def _fits(
    experiment: study.Experiment, tables: list[pd.DataFrame], forms: dict[str, ssm.Model], effort: study.Effort
) -> dict[tuple[str, str, float], tuple[list[float], str]]:
    """By search, form and penalty: each data set's error, and how many fits were stuck."""
    data = pd.concat([each.assign(seed=seed) for seed, each in enumerate(tables)])
    best = study.invert({"extends": experiment.spec, "data": {"series": "seed"}}, data, **effort.options)
    outcomes = {("evolution", next(iter(forms)), 0.0): (_errors(best["estimate"].values, study.solow()), "")}
    for (form, model), weight in itertools.product(forms.items(), WEIGHTS):
        estimates, misfits = zip(*(descend(model, each, weight, i) for i, each in enumerate(tables)), strict=True)
        stuck = (np.array(misfits) > 2 * best["misfit"].values).sum()
        outcomes["local", form, weight] = (_errors(estimates, model), f"{stuck} of {len(tables)}")
    return outcomes


def _errors(estimates: Any, model: ssm.Model) -> list[float]:
    return [float(np.abs(study.shortfall(each, model)).max()) for each in estimates]
