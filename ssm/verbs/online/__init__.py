"""`ssm.online`."""

from typing import Unpack

import xarray as xr

from ssm import progress
from ssm.data.vintages import head
from ssm.errors import DataError, SpecError
from ssm.options import FilterOptions
from ssm.spec.loading import ModelSource
from ssm.verbs.job import Job, Values
from ssm.verbs.online.live import Online
from ssm.verbs.shared.earlier import Earlier, is_run
from ssm.verbs.signatures import with_options


@with_options("filter", without=["until"])
def online(
    model: ModelSource | xr.Dataset,
    *,
    parameters: Values = None,
    history: bool = True,
    **options: Unpack[FilterOptions],
) -> Online:
    """A filter that takes measurements as they arrive.

    `model` is a spec, or a run of `filter` or `fit` or its archive, to go on from its last row with its estimates.
    The options are those of `filter`. Without `history`, memory stays constant and `result` holds only the last row.
    See docs/online.md.

    >>> live = ssm.online("nile")
    >>> for volume in (1120, 1160, 963):
    ...     live.step({"volume": volume})
    >>> live.mean.round().tolist()
    [1073.0]
    """
    if options.get("until") is not None:
        raise SpecError("option 'until': an online filter sees every row that it is given.")
    if not isinstance(history, bool):
        raise SpecError("history: expected True or False.")
    with progress.shown():
        if not isinstance(model, xr.Dataset) and not is_run(model):
            return Online(Job("filter", model, None, parameters, None, options), history=history)
        earlier = Earlier.of(model)
        if earlier.table.series is not None:
            raise DataError(f"{earlier.origin} is a panel, and an online filter follows one series. Use `update`.")
        # The backend suited that run's size, and a horizon was its question.
        kept = {name: value for name, value in earlier.options.items() if name not in ("backend", "until", "horizon")}
        job = Job("filter", earlier.model, None, parameters, None, {**kept, **options})
        return Online(job, history=history, table=head(earlier.table, int(earlier.seen.sum())))
