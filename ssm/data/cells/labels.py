"""Cells as labels. Here NA is Namibia, and only an empty cell is missing."""

import re
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ssm.arrays import Integers, Times
from ssm.text import trimmed

Cells: TypeAlias = Any  # a one-dimensional NumPy array of any dtype, or a pandas.Categorical
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")  # 007 is a code, which would lose its zeros as an integer


def label_text(cell: object) -> str:
    if isinstance(cell, str | bytes):
        return trimmed(cell if isinstance(cell, str) else cell.decode(errors="replace"))
    if isinstance(cell, float | np.floating):
        return "" if cell != cell else str(int(cell)) if cell.is_integer() else str(cell)
    return "" if cell is None or cell is pd.NA or cell is pd.NaT else str(cell)


def distinct(cells: Cells) -> tuple[Integers, list[Any]]:
    """Each row's place among the distinct cells, and those cells in order of appearance."""
    # Labels mostly come in long runs, and comparing neighbours is cheaper than hashing every cell.
    keys = cells.codes if isinstance(cells, pd.Categorical) else cells
    try:
        starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]])[: len(keys)])
    except (TypeError, ValueError):  # pandas.NA is neither equal nor unequal to anything
        starts = np.arange(len(keys))
    try:
        codes, values = pd.factorize(np.asarray(cells[starts]), use_na_sentinel=False)
    except TypeError:  # cells that hold lists
        codes, values = pd.factorize(np.array([str(cell) for cell in cells[starts]], dtype=object))
    found = list(pd.Index(values)) if values.dtype.kind in "mM" else values.tolist()
    return np.repeat(codes, np.diff(starts, append=len(cells))), found


def sorted_labels(cells: Cells) -> tuple[Integers, Times]:
    """Each row's place among the labels, -1 if it has none; and the labels, integers if all are."""
    codes, names = distinct(cells)
    present = np.ones(len(names), dtype=bool)
    if cells.dtype.kind != "i":
        texts = [label_text(name) for name in names]
        present[:], names = [*map(bool, texts)], [*filter(None, texts)]
        names = [*map(int, names)] if all(map(_INTEGER.fullmatch, names)) else names
    places = np.full(len(present), -1)
    labels, places[present] = np.unique(names, return_inverse=True)
    return places[codes], labels
