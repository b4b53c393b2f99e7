"""Running independent items in chunks, here or on a cluster, with the same results either way."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ssm import progress
from ssm.arrays import Integers
from ssm.errors import counted
from ssm.registry import load_backend

Task = TypeVar("Task")
Result = TypeVar("Result")


def item_seeds(seed: int, labels: Iterable[object] | None) -> Integers:
    """A seed for each series, run or restart, which depends on its label and not on its neighbours.

    A lone item, which has no labels, keeps the run's seed.
    """
    if labels is None and seed < 2**63:
        return np.array([seed], dtype=np.int64)
    keys = (f"{seed}:{label}".encode() for label in ([""] if labels is None else labels))
    return np.array([int.from_bytes(hashlib.blake2b(key, digest_size=8).digest()) >> 1 for key in keys], np.int64)


def is_spread(options: Mapping[str, Any]) -> bool:
    return bool(options.get("scheduler")) or (options.get("workers") or 1) > 1


def chunks(count: int, options: Mapping[str, Any], largest: int | None = None, per_worker: int = 4) -> list[Integers]:
    """Consecutive indexes in chunks of at most `largest`, and enough of them to keep a cluster busy."""
    pieces = -(-count // max(largest or count, 1))
    if is_spread(options):
        pieces = max(pieces, per_worker * (options.get("workers") or 8))
    return np.array_split(np.arange(count), min(pieces, count))


def spread(
    function: Callable[[Task], Result], tasks: Sequence[Task], options: Mapping[str, Any], label: str
) -> list[Result]:
    """`function` of each task, in order. For a cluster, the function and the tasks must pickle."""
    if options.get("scheduler") or (is_spread(options) and len(tasks) > 1):
        dask = load_backend("dask", "map_tasks", "spread work")

        def report(done: int) -> None:
            # A worker says nothing until its task ends, so a share alone would look stuck.
            progress.report(f"{label} on workers, {done:,} of {counted(len(tasks), 'part')} done", done / len(tasks))

        report(0)
        results: list[Result] = dask.map_tasks(
            function, tasks, workers=options.get("workers"), scheduler=options.get("scheduler"), on_done=report
        )
        return results
    if len(tasks) == 1:
        return [function(tasks[0])]
    results = []
    for task in tasks:
        progress.report(label, len(results) / len(tasks))
        with progress.listening(None):
            results.append(function(task))
    return results
