"""The verb `sample`."""

from typing import Unpack

import numpy as np
import xarray as xr

from ssm.methods.estimation.likelihood import Unknowns
from ssm.options import SampleOptions
from ssm.spec.loading import ModelSource
from ssm.verbs.job import Data, Job, Values, Where, public_verb
from ssm.verbs.sample import remarks, sampling, variables
from ssm.verbs.sample.mixing import mixture_variables
from ssm.verbs.shared.priors import Groups, Priors


@public_verb
def sample(
    model: ModelSource,
    data: Data = None,
    *,
    parameters: Values = None,
    where: Where = None,
    **options: Unpack[SampleOptions],
) -> xr.Dataset:
    """Draw from the posterior of the estimated parameters, and average the filter over the draws.

    The posterior is each parameter's `prior` times the filter's likelihood. `posterior` holds the draws, and `r_hat`
    and `ess_bulk` say whether to trust them. States and forecasts are those of `filter`, as a mixture over the draws,
    so their bands allow for what is unknown about the parameters. See docs/sample.md.

    >>> priors = {"level_variance": {"prior": "lognormal(7, 1)"}, "flow_variance": {"prior": "lognormal(9, 1)"}}
    >>> run = ssm.sample({"extends": "nile", "parameters": priors}, chains=2, draws=200, warmup=200, seed=1)
    >>> dict(run["posterior"].sizes)
    {'chain': 2, 'draw': 200, 'parameter': 2}
    """
    job = Job("sample", model, data, parameters, where, options)
    if not job.model.estimated:
        raise job.model.document.error(("parameters",), "there is nothing to sample; give a parameter a `prior`.")
    priors = Priors.of(job, Unknowns.of(job.model))
    if job.options["prior_only"] and not job.has_data:
        drawn = sampling.from_prior(job, priors.joint, priors.data(job, None, [np.zeros(1, np.int64)]), job.seed())
        results = {name: (variables.DIMS[name], each) for name, each in variables.of_draws(drawn).items()}
        return job.finish(results, variables.coords(job), sampler="independent")
    filtering = sampling.set_up(job, priors)
    groups = Groups(job, filtering.layout)
    sampler, sampled = sampling.draw(job, filtering, priors, groups)
    mixture = mixture_variables(job, filtering, priors.joint.positions, groups, sampled)
    arrays = {group: variables.of_draws(each) for group, each in sampled.items()}
    remarks.remark(job, groups, sampled, arrays)
    results = {
        name: groups.labelled({g: each[name] for g, each in arrays.items()}, *dims, missing=variables.missing(name))
        for name, dims in variables.DIMS.items()
    }
    return job.finish(mixture | results, filtering.layout.coords | variables.coords(job), sampler=sampler)
