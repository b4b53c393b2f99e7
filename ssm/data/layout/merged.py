"""Labels and years that are written once for a block of rows, as merged cells are."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ssm.data.cells.labels import distinct, distinct_texts, label_text, runs
from ssm.data.raw import RawTable
from ssm.data.request import Request


def filled_down(table: RawTable, keys: Sequence[int], request: Request) -> RawTable:
    """With each such cell repeated in the rows below it. `keys` are the columns that together tell rows apart.

    A label that is merely left out here and there would make two rows alike, or stand beside its own repeats.
    """
    keys, columns = sorted(set(keys)), {}
    for column in keys[:-1]:
        cells = table.read(column)
        if cells.dtype.kind in "iub" or all(map(label_text, cells[:200])):
            continue
        starts, codes, values = runs(cells)
        written = np.array([bool(label_text(value)) for value in values], dtype=bool)[codes]
        if written.all() or not written[0] or (np.diff(starts, append=len(cells))[written] > 1).any():
            continue
        above = np.zeros(len(cells), dtype=np.int64)
        above[starts[written]] = starts[written]
        last, labels = distinct_texts(table.read(keys[-1]))
        used = np.array([*map(bool, labels)], dtype=bool)[last] | (above > 0)
        above = np.where(used, np.maximum.accumulate(above), np.arange(len(cells)))
        if (above != np.arange(len(cells))).any():
            columns[column] = cells[above]
    filled = dataclasses.replace(table, read=lambda i: columns[i] if i in columns else table.read(i))
    if not columns or pd.DataFrame({key: distinct(filled.read(key))[0] for key in keys})[used].duplicated().any():
        return table
    for column in columns:
        request.reading.note(f"column {table.title(column)}: empty cells repeat the one above, as merged cells do.")
    return filled
