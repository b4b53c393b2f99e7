"""From a call of `sample` to draws: the choice of sampler, and the tasks that it runs."""

import dataclasses

import numpy as np

from ssm import parallel
from ssm.arrays import Floats
from ssm.errors import SolverError
from ssm.limits import require_memory
from ssm.methods.estimation.likelihood import gradient_of, likelihood_of
from ssm.methods.estimation.per_series import columns_of, flattened
from ssm.methods.estimation.thresholds import thresholds_among
from ssm.methods.filtering.problem import FilterProblem
from ssm.methods.posterior.chains import PRIOR_DRAWS, Sampled, Task, sample_task
from ssm.methods.posterior.density import Density, has_one_path, is_noisy
from ssm.methods.posterior.labels import relabelled
from ssm.methods.posterior.nuts import FEWEST_WARMUP
from ssm.methods.posterior.priors.joint import JointPrior
from ssm.registry import backend_names, load_backend
from ssm.system.system import system_of
from ssm.verbs.filter import failures, setup
from ssm.verbs.filter.setup import Filtering
from ssm.verbs.job import Job
from ssm.verbs.shared.priors import Groups, Priors

_GROUPS_PER_TASK = 64
_MOST_FOR_NUTS = 8  # posteriors, unless it is asked for
_TRIALS = 32  # draws of the prior, at one of which a series must work to join a pool
_NOWHERE = "the filter fails at the starting values, and at all draws of the prior that were tried: "


def set_up(job: Job, priors: Priors) -> Filtering:
    """Without noise in its states, a model has one path, and two particles give its likelihood exactly."""
    if not job.model.space and has_one_path(system := system_of(job.model)):
        if "non-Gaussian observations" in system.features and job.options["method"] == "ekf":
            job.options["method"] = "pf"
            job.note("The states have no noise, so the likelihood is exact: that of their one path.")
        if job.options["method"] == "pf":
            job.options |= {"particles": 2, "smooth": False}
    job.seed()
    filtering = setup.set_up(job)
    if job.options["pooled"] and filtering.problem.timeline.count > 1 and not job.options["prior_only"]:
        _leave_out_hopeless(job, filtering, priors)
    return filtering


def _past(filtering: Filtering) -> FilterProblem:
    """A forecast that fails would otherwise rule out the parameters that led to it."""
    return dataclasses.replace(filtering.problem, timeline=filtering.problem.timeline.without_forecast())


def _leave_out_hopeless(job: Job, filtering: Filtering, priors: Priors) -> None:
    problem, left = _past(filtering), np.flatnonzero(filtering.layout.alive)
    likelihood = likelihood_of(job.options["backend"], problem)
    if len(left := left[~np.isfinite(likelihood(problem.parameters[left], left))]):
        data = priors.numbers(job, problem, [left])[left[:1]]
        for x in priors.joint.draw(_TRIALS, data, np.random.default_rng(0))[:, 0]:
            parameters = problem.parameters[left]
            parameters[:, priors.joint.positions] = x
            if not len(left := left[~np.isfinite(likelihood(parameters, left))]):
                return
        _fail(job, filtering, left)


def _fail(job: Job, filtering: Filtering, items: np.ndarray) -> None:
    problem, found = filtering.problem, np.zeros((filtering.problem.timeline.count, 3), dtype=np.int64)
    found[items] = setup.solve(job, problem.take(items)).failures
    causes = failures.causes(problem, filtering.layout, found)
    otherwise = "the likelihood or the prior is not finite there. Check the priors, `min` and `max`."
    filtering.layout.fail({item: _NOWHERE + causes.get(item, otherwise) for item in items.tolist()})


def from_prior(job: Job, prior: JointPrior, data: Floats, seed: int) -> Sampled:
    shape, columns = (job.options["chains"], job.options["draws"]), columns_of(prior.local, len(data))
    _check_memory(job, int(columns.max()) + 1)
    drawn = flattened(prior.draw(shape[0] * shape[1] + PRIOR_DRAWS, data, np.random.default_rng(seed)), columns)
    draws = drawn[PRIOR_DRAWS:].reshape(*shape, -1)
    return Sampled(draws, np.zeros(shape, dtype=bool), drawn[:PRIOR_DRAWS], np.zeros(shape[0]))


def _check_memory(job: Job, count: int) -> None:
    draws = float(min(job.options["chains"] * job.options["draws"], 1e18)) + PRIOR_DRAWS
    require_memory(4 * draws * count, "The draws", "Use fewer `draws` or `chains`.")


def draw(job: Job, filtering: Filtering, priors: Priors, groups: Groups) -> tuple[str, dict[int, Sampled]]:
    """The sampler's name, and the draws of each group that has any."""
    layout, options, problem = filtering.layout, job.options, _past(filtering)
    _check_memory(job, len(groups.items) * len(groups.labels))
    data, firsts = priors.data(job, problem, groups.items), [items[0] for items in groups.items]
    seeds = parallel.item_seeds(job.seed(), None if groups.pooled else layout.aligned.series)
    seeds = seeds[layout.item_series[firsts] * (not groups.pooled)]
    if options["prior_only"]:
        drawn = (
            from_prior(job, priors.joint, data[items], int(seed))
            for items, seed in zip(groups.items, seeds, strict=True)
        )
        return "independent", dict(enumerate(drawn))
    sampler = options["sampler"] = _sampler(job, problem, priors.joint, groups)
    count, chains = len(groups.items), [range(options["chains"])]
    parts = parallel.chunks(count, options, 1 if groups.pooled else _GROUPS_PER_TASK)
    if parallel.is_spread(options) and count < 2 * (options["workers"] or 8):
        chains = [range(each[0], each[-1] + 1) for each in parallel.chunks(options["chains"], options, per_worker=1)]
    tasks = []
    for part in parts:
        items = np.array([groups.items[group] for group in part])
        members = np.arange(items.size).reshape(items.shape)
        shared = (
            options["backend"],
            problem.take(items.ravel()),
            priors.joint,
            data[items.ravel()],
            members,
            seeds[part],
        )
        settings = sampler, options["optimizer"], options["warmup"], options["draws"]
        tasks += [Task(*shared, each, *settings) for each in chains]
    results, sampled = parallel.spread(sample_task, tasks, options, "sampling"), {}
    for index, part in enumerate(parts):
        for group, *pieces in zip(
            part.tolist(), *results[index * len(chains) : (index + 1) * len(chains)], strict=True
        ):
            if all(pieces):
                sampled[group] = Sampled.joined(pieces)
    if lost := [items for group, items in enumerate(groups.items) if group not in sampled]:
        _fail(job, filtering, np.concatenate(lost))
    if not sampled:
        raise SolverError(_NOWHERE + "check the priors, `min` and `max`.")
    if job.model.regimes:
        for group, each in sampled.items():
            items = groups.items[group]
            members = np.arange(len(items))[None]
            density = Density(options["backend"], problem.take(items), priors.joint, data[items], members)
            sampled[group] = relabelled(job.model, density, each)
    return sampler, sampled


def _sampler(job: Job, problem: FilterProblem, prior: JointPrior, groups: Groups) -> str:
    chosen, method = job.options["sampler"], problem.method
    if chosen == "metropolis":
        return "metropolis"
    bar = ""
    if is_noisy(problem):
        bar = f"the likelihood of {method} is random"
    elif "nutpie" not in backend_names() or not load_backend("nutpie", "sample_chain", "sample").is_installed():
        bar = 'nutpie is not installed; get it with: pip install "ssm-spec[bayes]"'
    elif job.options["warmup"] < FEWEST_WARMUP:
        bar = f"it needs a `warmup` of at least {FEWEST_WARMUP}"
    if chosen:
        if bar:
            raise job.error("sampler", f"nuts cannot run, as {bar}. Or use metropolis.")
        return "nuts"
    if not bar and len(groups.items) > _MOST_FOR_NUTS:
        bar = f"metropolis is much faster on {len(groups.items):,} posteriors at once"
    if not bar and (
        thresholds_among(problem.system, prior.positions)
        or not gradient_of(job.options["backend"], problem, prior.positions)
    ):
        bar = "this likelihood has no exact gradient"
    if bar and not is_noisy(problem):
        job.note(f"The sampler is not nuts, as {bar}.")
    return "metropolis" if bar else "nuts"
