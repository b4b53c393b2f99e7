"""Labels and years that are written once for a block of rows, as merged cells are."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ssm.data.cells.labels import distinct, label_text
from ssm.data.raw import RawTable


def filled_down(table: RawTable, keys: Sequence[int]) -> RawTable:
    """With each such cell repeated in the rows below it. `keys` are the columns that together tell rows apart."""
    keys, columns = sorted(set(keys)), {}
    for column in keys[:-1]:
        cells = table.read(column)
        if cells.dtype.kind in "iub" or all(map(label_text, cells[:200])):
            continue
        (codes, texts), (last, labels) = table.texts(column), table.texts(keys[-1])
        written = np.array([*map(bool, texts)])[codes]
        used = written | np.array([*map(bool, labels)])[last]
        # A label that is merely left out here and there would stand beside its own repeats, or make two rows alike.
        if written[0] and (used != written).any() and not (written[1:] & (codes[1:] == codes[:-1])).any():
            rows = np.arange(table.size)
            columns[column] = cells[np.where(used, np.maximum.accumulate(rows * written), rows)]
    filled = dataclasses.replace(table, read=lambda i: columns[i] if i in columns else table.read(i))
    if not columns or pd.DataFrame({key: distinct(filled.read(key))[0] for key in keys})[used].duplicated().any():
        return table
    for column in columns:
        table.note(f"column {table.title(column)}: empty cells repeat the one above, as merged cells do.")
    return filled
