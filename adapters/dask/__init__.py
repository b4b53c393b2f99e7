"""Spreading independent tasks over Dask workers."""

import importlib.util
from collections.abc import Callable, Sequence

from ssm.errors import SpecError
from ssm.parallel import Result, Task


def map_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    on_done: Callable[[int], None] = lambda done: None,
) -> list[Result]:
    """`function` of each task, in order, with the warnings and the error that a plain loop would give.

    The work goes to the cluster at `scheduler`, or else to so many local `workers`. `on_done` gets the
    count of finished tasks, in the calling thread, and hears it again while it stays the same.
    """
    if importlib.util.find_spec("distributed") is None:
        raise SpecError('`workers` and `scheduler` need Dask. Install it with: pip install "ssm-spec[cluster]"')
    from . import local, mapping

    if scheduler:
        return mapping.map_at(scheduler, function, tasks, on_done, foreign=True)
    with local.cluster(min(workers or 1, len(tasks)), workers or 1, lambda: on_done(0)) as cluster:

        def report(done: int) -> None:
            cluster.check()
            on_done(done)

        return mapping.map_at(cluster.address, function, tasks, report, foreign=False)
