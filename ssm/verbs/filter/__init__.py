"""The verb `filter`."""

from typing import Unpack

import xarray as xr

from ssm.options import FilterOptions
from ssm.results.layout import Labelled
from ssm.spec.loading import ModelSource
from ssm.verbs.filter.questions import answers
from ssm.verbs.filter.setup import Filtering, set_up, solve
from ssm.verbs.filter.variables import filter_variables
from ssm.verbs.job import Data, Job, Values, Where, public_verb
from ssm.verbs.shared.step_error import check_filter


@public_verb
def filter(
    model: ModelSource,
    data: Data = None,
    *,
    parameters: Values = None,
    where: Where = None,
    **options: Unpack[FilterOptions],
) -> xr.Dataset:
    """Estimate a model's states from data, and forecast them.

    For x[t+1] = f(x[t]) + noise and y[t] = h(x[t]) + noise, this gives the mean and covariance of x[t]
    given the data before t (`predicted_*`), up to t (`filtered_*`) and throughout (`smoothed_*`), and the
    log-likelihood of the data. Past `until`, and for `horizon` steps past the data, they are a forecast.

    `data` is a path, a DataFrame or a Dataset, and replaces the spec's file. `parameters` changes values,
    `where` chooses rows, and each option overrides the spec's `filter` section. See docs/filter.md.

    >>> run = ssm.filter("nile", horizon=5)
    >>> run["predicted_observation"].sel(time=1975, observation="volume").round().item()
    798.0
    """
    job = Job("filter", model, data, parameters, where, options)
    filtering = set_up(job)
    return job.finish(filtered(job, filtering), filtering.layout.coords)


def filtered(job: Job, filtering: Filtering) -> dict[str, Labelled]:
    arrays = solve(job, filtering.problem)
    variables = filter_variables(job, filtering, arrays)
    check_filter(job, filtering.problem, arrays, filtering.layout.alive)
    return variables | answers(job, filtering, arrays)
