"""The object that `ssm.online` gives."""

import array
import copy
import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ssm.arrays import Floats
from ssm.data.alignment import Aligned, tidy_times
from ssm.data.alignment.arrivals import Arrival, Arrivals
from ssm.data.alignment.clock import Clock
from ssm.data.table import Table
from ssm.dates.calendar import Period, time_text
from ssm.errors import DataError, SpecError, counted, quote
from ssm.limits import require_memory
from ssm.methods.filtering.online import NEW, Follower, RowFailed
from ssm.methods.filtering.problem import Estimates
from ssm.spec.loading import load
from ssm.verbs.filter import filter
from ssm.verbs.filter.variables import remark_on_method
from ssm.verbs.job import Job, Stored
from ssm.verbs.online.setup import Setup

if TYPE_CHECKING:
    from ssm.verbs.online.steering import Controllers


class Online:
    """A filter that is under way. Its attributes without an underscore are public."""

    def __init__(self, job: Job, *, history: bool, table: Table | None = None) -> None:
        aligned = None if table is None else job.align(table)
        self._prepare(Setup(job, None if aligned is None else aligned.places), history=history)
        job.warn_of_guesses()
        remark_on_method(job, self._setup.system, job.options["method"])
        if table is not None and aligned is not None:
            self._catch_up(table, aligned)

    def _prepare(self, setup: Setup, *, history: bool) -> None:
        self._setup, self._arrivals = setup, Arrivals(setup.job.model)
        self._read, self._after = setup.columns.read, self._arrivals.after
        self._jumping = bool(setup.job.model.jumps)
        self._follower: Follower | None = None  # the start may depend on the first row's time and inputs
        self._last: Arrival | None = None
        self._times = array.array("d") if history else None  # of the follower's rows; NaN for a skipped period
        # None while controls hold from the step that gave them. Else those decided since, with NaN for none yet.
        self._decided: list[float] | None = None
        self._fed: Floats | None = None  # the state that `control` last saw
        self._controllers: Controllers | None = None
        self._controls, self._controlled = setup.columns.controls, bool(setup.columns.guesses)
        self._watching = setup.job.options["method"] == "pf"  # for the first collapse

    def step(self, values: Any = None, time: Any = None) -> None:
        """Predict up to `time`, or by one step, and take in what was measured there.

        `values` maps names to numbers, or is one array of the observations, then the inputs and controls. An
        observation that is left out or NaN is missing. An input holds from its step until it is given again,
        unless only `jumps` read it. After `control`, a control that is given says what was applied since, in place
        of what that decided. If this raises an error, the filter is as it was.
        """
        follower, last = self._follower, self._last
        if follower is None or last is None:
            return self._begin(self._read(values, None), time)
        row, values = self._after(last, time), self._read(values, follower.row)
        if self._jumping:
            values = self._setup.columns.with_jumps(values, row.t, None if row.steps else follower.row)
        if (row.steps > 1 and not self._arrivals.continuous) or self._watching or self._controlled:
            return self._take(follower, row, values)
        try:
            follower.take(row.t, row.steps, row.dt, values)
        except RowFailed as fault:
            raise self._setup.error(fault, row, follower) from None
        self._last = row
        if self._times is not None:
            self._times.append(row.time)
        return None

    @property
    def mean(self) -> Floats:
        """The state's mean, given all steps so far."""
        if self._follower is None:
            return self._setup.initial()[0]
        estimates, row = self._estimates(self._follower)
        mean: Floats = estimates.mean[row].take(self._setup.shown)
        return mean

    @property
    def cov(self) -> Floats:
        """Its covariance, which is infinite for a state that is still diffuse."""
        if self._follower is None:
            return self._setup.initial()[1]
        (estimates, row), shown = self._estimates(self._follower), self._setup.shown
        if estimates.cov is None:
            raise self._setup.job.error("covariance", "the `cov` of enkf and pf needs `covariance: full`.")
        cov: Floats = estimates.cov[row].take(shown, 0).take(shown, 1)
        return cov

    @property
    def probability(self) -> dict[str, float]:
        """That of each regime, given all steps so far."""
        if not (regimes := self._setup.system.regimes):
            raise self._setup.job.model.document.error((), "`probability` is for a model with `regimes`.")
        each = self._follower.filter.arrays.filtered_probability if self._follower else None
        joint = self._setup.initial()[2] if each is None else each[NEW]
        return dict(zip(regimes.labels, np.minimum(joint @ regimes.shown, 1).tolist(), strict=True))

    @property
    def loglik(self) -> float:
        """The log-likelihood of all steps so far."""
        return 0.0 if self._follower is None else self._follower.loglik

    @property
    def time(self) -> Any:
        """That of the last step, or None."""
        return None if self._last is None else self._last.label

    def forecast(self, steps: int) -> xr.Dataset:
        """The next steps, as the rows that `filter` gives for a `horizon`. The filter is unchanged."""
        if isinstance(steps, bool) or not isinstance(steps, int | np.integer) or steps < 1:
            raise SpecError(f"forecast: expected a number of steps, 1 or more, not {quote(steps)}.")
        follower, row = self._under_way("forecast")
        self._require_controls(self._decided or [])
        size = sum(each[NEW].size for each in follower.filter.arrays.named().values())
        require_memory(4.0 * min(steps, 10**18) * size, "The forecast", "Ask for fewer steps.")
        before, arrays, rows, times = follower.state(), follower.empty(steps), [], []
        pairs = [(each, follower.filter.arrays.named()[name]) for name, each in arrays.named().items()]
        try:
            for index in range(steps):
                row = self._after(row, None)
                follower.take(row.t, 1, row.dt, self._setup.columns.idle(follower.row, row.t))
                rows.append(follower.row)
                times.append(row.time)
                for target, source in pairs:
                    target[index] = source[NEW]
        except RowFailed as fault:
            raise self._setup.error(fault, row, follower) from None
        finally:
            follower.restore(before)
        labels = row.labels(times) if row.calendar else tidy_times(np.array(times), self._arrivals.step)
        held = self._setup.job.model.held_names
        note = "Past the data, inputs and controls hold their last values." if held else None
        return self._setup.labelled(follower, np.array(rows), labels, arrays, note)

    def control(self, *, inputs: Mapping[str, Any] | None = None, **options: Any) -> dict[str, float]:
        """The controls to apply now, by `method` lqr or mpc from the current mean. The next step assumes them.

        `inputs` maps names to their values at the coming steps; past those, and by default, an input holds. The
        other options are those of `ssm.control`. Before the first step, this takes one that observes nothing.
        """
        # Control's libraries load only for those who use it.
        from ssm.verbs.online.steering import Controllers

        if not self._controlled:
            raise self._setup.job.model.document.error((), "control needs at least one entry under `controls`.")
        fresh = self._follower is None
        try:
            if fresh:
                self.step()
            follower, last = self._under_way("control")
            self._controllers = controllers = self._controllers or Controllers(self._setup, self._arrivals)
            now, (estimates, row) = controllers.now(follower, inputs), self._estimates(follower)
            steering = controllers.steering(options, follower, last, now)
            state = steering.unwrapped(estimates.mean[row].copy(), self._fed)
            controls: list[float] = steering.controls(now, state).tolist()
        except BaseException:
            if fresh:
                self._prepare(self._setup, history=self._times is not None)
            raise
        follower.amend(self._controls.start, controls)
        self._decided, self._fed = controls, state
        return dict(zip(self._setup.job.model.control_names, controls, strict=True))

    def result(self) -> xr.Dataset:
        """What `ssm.filter` gives for all the steps so far; without history, for the last of them."""
        follower, last = self._under_way("result")
        if self._times is None:
            note = f"This is the last of {counted(follower.count, 'row')}, and `loglik` is that of them all."
            rows, labels = np.array([follower.row]), last.labels([last.time])
            return self._setup.labelled(follower, rows, labels, follower.latest(), note, judging=True)
        times, job = np.array(self._times), self._setup.job
        line, zoned = follower.timeline(follower.rows()[times == times]), bool(last.calendar and last.calendar.zoned)
        table = self._setup.columns.table(last.labels(times[times == times]), line.observed, line.signals, zoned=zoned)
        if self._arrivals.counted and not last.calendar:
            table = dataclasses.replace(table, time=None)
        return filter(job.model, Stored(table, "the steps"), **job.options)

    def __repr__(self) -> str:
        job, when = self._setup.job, "the start" if self._last is None else f"time {time_text(self.time)}"
        return f"<ssm.online {job.model.name}: {job.options['method']} on {job.options['backend']}, at {when}>"

    def __getstate__(self) -> dict[str, Any]:
        job, follower = self._setup.job, self._follower
        state: dict[str, Any] = {
            "spec": job.model.document.portable(),
            "options": job.options,
            "places": self._setup.places,
        }
        state |= {"_last": self._last, "_times": copy.copy(self._times), "_watching": self._watching}
        state |= {"_decided": self._decided, "_fed": self._fed}
        if follower:
            line = follower.problem.timeline
            state |= {"start": (line.t0[0], line.signals[0].tolist()), "state": copy.deepcopy(follower.state())}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        job = Job("filter", load(state["spec"]), None, None, None, state["options"])
        history = state["_times"] is not None
        self._prepare(Setup(job, state["places"]), history=history)
        self._last, self._watching = state["_last"], state["_watching"]
        self._decided, self._fed = state["_decided"], state["_fed"]
        if "start" in state:
            self._follower = self._setup.follower(*state["start"], history=history)
            self._times = state["_times"]
            self._follower.restore(state["state"])

    def _begin(self, values: list[float], time: object, period: Period | None = None) -> None:
        setup, (t0, row) = self._setup, self._arrivals.first(time, period)
        given = values[self._controls]
        if row.steps or setup.observes_controls:
            self._require_controls(given)
        values[self._controls] = _filled(given, setup.columns.guesses)
        values = setup.columns.with_jumps(values, row.t)
        try:  # a dose belongs to its row, and not to a start before that
            follower = setup.follower(
                t0, setup.columns.idle(values, row.t)[setup.columns.m :], history=self._times is not None
            )
        except RowFailed as fault:
            raise setup.error(fault, row) from None
        setup.check_step(follower)
        self._take(follower, row, values)
        self._follower, self._decided = follower, given if any(map(math.isnan, given)) else None

    def _take(self, follower: Follower, row: Arrival, values: list[float]) -> None:
        """A step that may have to be undone as a whole: one with skipped periods, controls or a warning."""
        before, skipped = follower.state(), self._arrivals.skipped(follower.row[0], row)
        held, given, decided = follower.values[self._controls], values[self._controls], self._decided
        if decided is not None:
            decided = _filled(given, decided)
            self._require_controls(decided if row.steps else [])
        values[self._controls] = _filled(given, held)
        try:
            if decided is not None:
                follower.amend(self._controls.start, values[self._controls])
            for t in skipped:
                follower.take(t, 1, row.dt, self._setup.columns.idle(follower.row, t))
            follower.take(row.t, row.steps - len(skipped), row.dt, values)
            self._watching = self._watching and not self._setup.collapsed(follower, row)
        except BaseException as fault:
            follower.restore(before)
            follower.amend(self._controls.start, held)
            if isinstance(fault, RowFailed):
                raise self._setup.error(fault, row, follower) from None
            raise
        self._last, self._decided = row, None if row.steps else decided
        if self._times is not None:
            self._times.fromlist([*[math.nan] * len(skipped), row.time])

    def _require_controls(self, values: list[float]) -> None:
        for name, value in zip(self._setup.job.model.control_names, values, strict=False):
            if math.isnan(value):
                raise DataError(f"the control {quote(name)} has no value. Give it in a step, or call `control`.")

    def _catch_up(self, table: Table, aligned: Aligned) -> None:
        """A run holds no particles and no square root, so its rows are filtered again."""
        line, times = aligned.timeline, aligned.times
        stated = np.ones(len(line), bool) if table.time is None else np.isin(times, table.time)
        values, times = (
            np.hstack([line.observed, line.signals])[stated, : len(self._setup.columns.names)],
            times[stated],
        )
        dated = table.has_dates and times[0] != times[-1]
        period = Clock(self._setup.job.model, np.array([0, len(times)]), times).period if dated else None
        self._begin(values[0].tolist(), times[0], period)
        assert self._last is not None
        if self._last.calendar:
            self._last.calendar = dataclasses.replace(self._last.calendar, zoned=table.reading.zoned)
        for row, time in zip(values[1:], times[1:], strict=True):
            self.step(row, None if table.time is None else time)

    def _estimates(self, follower: Follower) -> tuple[Estimates, int]:
        return (follower.latest().filtered, 0) if self._setup.truncating else (follower.filter.arrays.filtered, NEW)

    def _under_way(self, wanted: str) -> tuple[Follower, Arrival]:
        if self._follower is None or self._last is None:
            raise DataError(f"there is no {wanted} before the first step. A step need not observe anything.")
        return self._follower, self._last


def _filled(values: list[float], others: list[float]) -> list[float]:
    return [other if math.isnan(value) else value for value, other in zip(values, others, strict=True)]
