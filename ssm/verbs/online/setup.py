"""What stays the same from step to step: the options, system and backend, and how results are worded and labelled."""

import copy
import dataclasses

import numpy as np
import xarray as xr

from ssm import parallel
from ssm.arrays import Floats, Times
from ssm.data.alignment import Aligned
from ssm.data.alignment.arrivals import Arrival
from ssm.dates.calendar import time_text
from ssm.errors import SolverError
from ssm.limits import require_memory
from ssm.methods.filtering.backend import default_filter_backend, filter_backend
from ssm.methods.filtering.online import NEW, Follower, RowFailed, window
from ssm.methods.filtering.problem import Failure, FilterArrays, FilterProblem
from ssm.methods.filtering.regimes.mixtures import collapsed
from ssm.results.layout import Layout
from ssm.system.equations import SIGNAL
from ssm.system.evaluation import evaluate
from ssm.system.stepping.stability import doubt_about_step, require_stable
from ssm.system.system import system_of
from ssm.system.timeline import Timeline
from ssm.verbs.filter.failures import failure_text, require_stationary
from ssm.verbs.filter.regimes import check_regimes
from ssm.verbs.filter.setup import Filtering, check_method, problem_of, solve
from ssm.verbs.filter.variables import collapse_size, filter_variables
from ssm.verbs.job import Job
from ssm.verbs.online.values import Columns
from ssm.verbs.shared.step_error import check_filter
from ssm.verbs.wording import stop_text


class Setup:
    def __init__(self, job: Job, places: Floats | None) -> None:
        model, options, used = job.model, job.options, job.observed_names()
        self.job, self.places, self.columns = job, places, Columns(model, places)
        self.system = system = system_of(model, places)
        method, options["until"], options["backend"] = (
            options["method"],
            None,
            options["backend"] or default_filter_backend(options["method"], 0),
        )
        check_method(job, system)
        check_regimes(job, system)
        self.backend = filter_backend(options["backend"], method, system, "online")
        self.gaussian, self.truncating = method in ("ekf", "ukf", "mhe"), method == "ukf" and system.bounded
        self.seeds = None if self.gaussian else parallel.item_seeds(job.seed(), None)
        self.full = self.gaussian or options["covariance"] == "full"
        members = 0 if self.gaussian else float(min(options["particles"], 1e18)) * (7 * system.n + 3 * system.m)
        remedy = "Use fewer states." if self.gaussian else "Use fewer `particles`, or `covariance: diagonal`."
        require_memory(members + 24 * system.n**2 * self.full, "The filter", remedy)
        read = system.observation_laws.reads(SIGNAL) | system.observation_noise.reads(SIGNAL)
        self.observes_controls = any(len(model.inputs) <= index < len(model.signal_names) for index in read)
        self.hidden = [index for index, name in enumerate(self.columns.names[: system.m]) if name not in used]
        names = [state.name for state, _ in system.equations.entries()]
        self.shown = np.array([i for i, name in enumerate(names) if name not in model.expansion.hidden], dtype=np.intp)

    def initial(self) -> tuple[Floats, Floats, Floats]:
        """The spec's mean, covariance and regimes' probabilities, with NaN where they depend on inputs to come."""
        model, system, nothing = self.job.model, self.system, np.empty(0)
        t0 = model.time.start if isinstance(model.time.start, int | float) else 0.0
        signals, weights = np.array([[np.nan] * len(model.inputs) + self.columns.guesses]), np.ones(1)
        with np.errstate(all="ignore"):
            start = system.regimes or system.initial
            values = start.extended(signals, np.array([model.values], dtype=float), np.array([t0]), drawing=False)[0]
            if system.regimes:
                values, weights = np.split(values, [-system.regimes.count])
            cases = [(signals[0], each, (t0, system.nominal_step)) for each in values.reshape(len(weights), -1)]
            means = np.array([np.clip(*evaluate(system.start, nothing, each).reshape(3, -1)) for each in cases])
            covs = np.array([evaluate(system.start_cov, nothing, each)[:-1] for each in cases])
            mean, cov = collapsed(weights, means, covs.reshape(len(cases), system.n, system.n), system.state_angles)
        cov = np.where(system.diffuse @ system.diffuse.T, np.inf, cov)
        return mean[self.shown], cov[np.ix_(self.shown, self.shown)], weights

    def follower(self, t0: float, signals: list[float], *, history: bool) -> Follower:
        problem = problem_of(self.job, self.system, window(t0, signals, self.system.m), self.seeds)
        problem = dataclasses.replace(problem, smooth=False, full_covariance=self.full)
        try:
            return Follower(problem, self.backend.online, self.hidden, history=history)
        except RowFailed as fault:
            require_stationary(problem, np.array([[fault.args[0], 0, 0]]))
            raise

    def check_step(self, follower: Follower) -> None:
        """Whether a full step is stable at the start."""
        model, line = self.job.model, follower.problem.timeline
        line = dataclasses.replace(line, steps=np.ones_like(line.steps), dt=np.full(len(line), model.time.step))
        require_stable(model, self.system, line)
        if doubt := doubt_about_step(model, self.system, line, [model.values]):
            self.job.warn(doubt)

    def error(self, fault: RowFailed, row: Arrival, follower: Follower | None = None) -> SolverError:
        failure, index = fault.args
        if follower and failure == Failure.STATE:
            problem, latest = follower.problem, follower.filter.arrays.filtered.mean[[NEW] * NEW]
            if stop := stop_text(self.system, problem.timeline, NEW, latest, problem.parameters[0]):
                return SolverError(f"the {problem.method} diverged: {stop}")
        return SolverError(failure_text(self.system, self.job.options["method"], failure, row.label, index))

    def collapsed(self, follower: Follower, row: Arrival) -> bool:
        """Whether the particles just did, which gets a warning."""
        sizes, particles = follower.filter.arrays.effective_particles, follower.problem.particles
        if sizes is None or sizes[NEW] >= collapse_size(particles):
            return False
        self.job.warn(
            f"The particles collapsed to {sizes[NEW]:.1f} effective of {particles:,} at time {time_text(row.label)}, "
            "and may again. Estimates are unreliable; use more `particles`, more noise, or enkf or ukf."
        )
        return True

    def labelled(
        self,
        follower: Follower,
        rows: Floats,
        times: Times,
        arrays: FilterArrays,
        note: str | None,
        *,
        judging: bool = False,
    ) -> xr.Dataset:
        """A run of only these rows. It holds no data, as they alone would not give it again.

        `judging` checks a fixed step's error, on the first rows as `filter` does.
        """
        job, line = copy.copy(self.job), follower.timeline(rows)
        job.notes = [*job.notes, *filter(None, [note])]
        job.options = {**job.options, "smooth": False, "horizon": 0, "paths": None, "decompose": False}
        layout = Layout(job.model, Aligned(line, times, places=self.places))
        if job.options["covariance"] != "full":
            arrays.predicted.cov = arrays.filtered.cov = None
        variables = filter_variables(job, Filtering(layout, self._problem(job, line), None), arrays)
        if judging and job.model.time.fixed_steps:
            problem = self._problem(job, follower.timeline(follower.opening()))
            check_filter(job, problem, solve(job, problem) if self.gaussian else arrays, np.ones(1, dtype=bool))
        return job.finish(variables | {"loglik": ((), follower.loglik)}, layout.coords)

    def _problem(self, job: Job, line: Timeline) -> FilterProblem:
        seen = line.observed.copy()
        seen[:, self.hidden] = np.nan
        return problem_of(job, self.system, line.observing(seen), self.seeds)
