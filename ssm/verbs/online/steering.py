"""`control` of an online filter: its arguments, checked, and the rules that it has designed."""

import math
import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssm.arrays import Floats
from ssm.data.alignment.arrivals import Arrival, Arrivals
from ssm.dates.calendar import time_text
from ssm.errors import DataError, SpecError, listing, quote, suggest
from ssm.methods.filtering.online import Follower
from ssm.registry import load_backend
from ssm.verbs.control import check_model, drop_idle_options
from ssm.verbs.control.live import Now, Steering
from ssm.verbs.job import Job
from ssm.verbs.online.setup import Setup
from ssm.verbs.online.values import numbers

_OPTIONS = ("method", "lookahead", "intervals", "solver", "about", "A", "B", "affine")
_MOST_KEPT = 8  # rules, each for one set of options


class Controllers:
    def __init__(self, setup: Setup, arrivals: Arrivals) -> None:
        self.setup, self.arrivals, self.model = setup, arrivals, setup.job.model
        self.designed: dict[bytes, Steering] = {}

    def steering(self, options: Mapping[str, Any], follower: Follower, last: Arrival, now: Now) -> Steering:
        key, start = pickle.dumps(sorted(options.items())), float(follower.problem.timeline.t0[0])
        if key not in self.designed:
            stride = 1.0 if last.calendar and not self.model.time.continuous else self.model.time.step
            steering = Steering(self._job(options), now, start, self._end(last), stride)
            self.designed = {**dict(list(self.designed.items())[1 - _MOST_KEPT :]), key: steering}
        if self.designed[key].remaining(now.t) < 1:
            cause = f"at time {time_text(last.label)} there is nothing left to control. Remove it, or make it infinite."
            raise self.model.document.error(("time", "end"), cause)
        return self.designed[key]

    def now(self, follower: Follower, ahead: Mapping[str, Any] | None) -> Now:
        names = list(self.model.inputs)
        columns = [np.array([value]) for value in follower.signals[: len(names)]]
        if not hasattr(ahead or {}, "items"):
            raise DataError("inputs: expected a mapping from names to their values at the coming steps.")
        for name, given in (ahead or {}).items():
            if name not in names:
                raise DataError(f"{quote(name)} is not an input. {suggest(name, names)}")
            values = np.atleast_1d(numbers(given, quote(name)))
            if values.ndim > 1 or not np.isfinite(values).all():
                raise DataError(f"{quote(name)} takes one finite value for each coming step.")
            columns[names.index(name)] = np.append(columns[names.index(name)], values)
        rows = np.arange(max(map(len, columns), default=1))
        inputs: Floats = np.array([each[np.minimum(rows, len(each) - 1)] for each in columns]).reshape(-1, len(rows)).T
        return Now(follower.row[0], inputs)

    def _job(self, options: Mapping[str, Any]) -> Job:
        model = self.model
        for name in options.keys() - _OPTIONS:
            raise SpecError(f"option {quote(name)}: an online filter's control takes {listing(['inputs', *_OPTIONS])}.")
        written = model.options["control"].get("method")
        options = {"method": written if written == "lqr" else "mpc", **options}
        job = Job("control", model, None, None, None, options)
        if job.options["method"] not in ("lqr", "mpc"):
            raise job.error("method", "an online filter steers by lqr or mpc.")
        job.options["filter"] = None  # the spec's own loop has a plant to simulate
        check_model(job)
        drop_idle_options(job)
        ability = "riccati" if job.options["method"] == "lqr" else "optimizer"
        load_backend(job.options["solver"], ability, f"run the method {job.options['method']}")
        for each in (each for each in model.controls if each.constant):
            cause = "a constant is not chosen anew at each step. Find it with `ssm.control`, and make it a parameter."
            raise model.document.error(("controls", each.name, "constant"), cause)
        if self.setup.observes_controls:
            cause = "an observation depends on a control, which cannot also wait for it. Observe the control's `lag`."
            raise model.document.error(("observations",), cause)
        return job

    def _end(self, last: Arrival) -> float:
        end = self.model.time.end
        if end is None:
            return math.inf
        if not last.calendar and not isinstance(end, str):
            return float(end)
        if not last.calendar or self.arrivals.by_row:
            raise self.model.document.error(("time", "end"), "these steps do not say how many remain until that date.")
        try:
            return self.arrivals.after(last, end if isinstance(end, str) else f"{end:g}").t
        except DataError as fault:
            raise self.model.document.error(("time", "end"), str(fault)) from None
