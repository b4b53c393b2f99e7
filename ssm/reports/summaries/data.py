"""How a table was read, for `ssm check`."""

from collections.abc import Sequence

import numpy as np

from ssm.data.table import Table
from ssm.dates.calendar import time_text
from ssm.errors import counted
from ssm.reports.summaries import text

_ROWS_AT_EACH_END = 3


def describe(table: Table, notes: Sequence[str]) -> list[str]:
    """Lines with the header's place, the times, the first and last rows as the model gets them, and the notes."""
    reading, time = table.reading, "none: rows are consecutive steps"
    if table.time is not None:
        span = f"{time_text(table.time.min())} to {time_text(table.time.max())}{' UTC' * reading.zoned}"
        time = f"{'columns' if ', ' in reading.time else 'column'} {reading.time}, from {span}"
    facts = {"read from": table.source, "header": reading.header, "time": time}
    if table.series is not None:
        facts["series"] = f"{len(table.series):,}" + f", and {len(table.rejected):,} rejected" * bool(table.rejected)
    rows = sorted({*range(len(table))[:_ROWS_AT_EACH_END], *range(len(table))[-_ROWS_AT_EACH_END:]})
    columns = {"": [table.place(row).removeprefix(f"{table.source}, ") for row in rows]}
    if table.series is not None:
        columns["series"] = table.series[np.searchsorted(table.starts, rows, side="right") - 1].tolist()
    if table.time is not None:
        columns["time"] = [time_text(each) for each in table.time[rows]]
    values = list(({} if table.x is None else {"x": table.x}).items()) + list(table.columns.items())
    cells = [*columns.values(), *([text.figure(each, 7) for each in column[rows]] for _, column in values[:8])]
    body = [list(row) for row in zip(*cells, strict=True)]
    if len(table) > len(rows):
        body.insert(_ROWS_AT_EACH_END, ["...", *[""] * (len(cells) - 1)])
    shown = text.table([*columns, *(name for name, _ in values[:8])], body)
    more = f"... and {counted(len(values) - 8, 'more column')}" * (len(values) > 8)
    rejected = [f"{label} is rejected: {cause}" for label, cause in list(table.rejected.items())[:3]]
    lines = [f"  {title + ':':14}{fact}" for title, fact in facts.items() if fact]
    return [*lines, *(f"\n{part}" for part in (shown, text.prose(more, *notes, *rejected)) if part)]
