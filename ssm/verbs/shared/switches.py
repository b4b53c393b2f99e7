"""Telling the user of a switch that a continuous step straddles."""

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.system.stepping.discontinuities import doubts_about_switches, may_miss_windows, may_straddle, note_on_switches
from ssm.system.system import System
from ssm.system.timeline import Timeline
from ssm.verbs.job import Job

_SERIES_CHECKED = 50


def remark_on_switches(
    job: Job, system: System, timeline: Timeline, values: Floats, path: Floats, alive: Flags
) -> bool:
    """Returns whether it warned. `values` is (series or 1, parameters), and `path` the states (rows, n)."""
    if may_miss_windows(system):
        job.note(
            "A condition is curved in `t`, so steps find its switches by trial, and a brief window can pass unseen. "
            "Write such a window as `a < t < b`, or put a row inside it."
        )
    if not may_straddle(system):
        return False
    series = np.flatnonzero(alive)
    values = np.broadcast_to(values, (timeline.count, values.shape[1]))
    groups = series[None] if (values[series] == values[series[0]]).all() else series[:, None]
    for group in groups[:: -(-len(groups) // _SERIES_CHECKED)]:
        part, states = timeline.take(group), path[timeline.rows_of(group)]
        if doubts := doubts_about_switches(system, part, values[group[0]].tolist(), states):
            for doubt in doubts:
                job.warn(doubt)
            return True
    if note := note_on_switches(system, timeline):
        job.note(note)
    return False
