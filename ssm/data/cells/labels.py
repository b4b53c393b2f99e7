"""Cells as labels. Here NA is Namibia, and only an empty cell is missing."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ssm.arrays import Integers, Times
from ssm.data.raw import Cells
from ssm.text import trimmed

# 007 is a code, which would lose its zeros as an integer.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def label_text(cell: object) -> str:
    if isinstance(cell, str):
        return trimmed(cell)
    if isinstance(cell, bytes):
        return trimmed(cell.decode(errors="replace"))
    if isinstance(cell, float | np.floating):
        return "" if cell != cell else str(int(cell)) if cell.is_integer() else str(cell)
    return "" if cell is None or cell is pd.NA or cell is pd.NaT else str(cell)


def runs(cells: Cells) -> tuple[Integers, Integers, list[Any]]:
    """Where each run of equal cells starts, its place among the distinct cells, and those cells.

    Labels mostly come in long runs, and comparing neighbours is cheaper than hashing every cell.
    """
    keys = cells.codes if isinstance(cells, pd.Categorical) else cells
    try:
        starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]])[: len(keys)])
    except (TypeError, ValueError):  # pandas.NA is neither equal nor unequal to anything
        starts = np.arange(len(keys))
    heads = np.asarray(cells[starts])
    try:
        codes, values = pd.factorize(heads, use_na_sentinel=False)
    except TypeError:  # cells that hold lists
        codes, values = pd.factorize(np.array([str(head) for head in heads], dtype=object))
    return starts, codes, list(pd.Index(values)) if values.dtype.kind in "mM" else values.tolist()


def distinct(cells: Cells) -> tuple[Integers, list[Any]]:
    """Each row's place among the distinct cells, and those cells in order of appearance."""
    starts, codes, values = runs(cells)
    return np.repeat(codes, np.diff(starts, append=len(cells))), values


def distinct_texts(cells: Cells) -> tuple[Integers, list[str]]:
    codes, values = distinct(cells)
    return codes, [label_text(value) for value in values]


def sorted_labels(cells: Cells) -> tuple[Integers, Times]:
    """Each row's place among the labels, -1 if it has none; and the labels, integers if all are."""
    starts, codes, values = runs(cells)
    if cells.dtype.kind == "i":
        names, present = np.array(values, dtype=np.int64), np.ones(len(values), dtype=bool)
    else:
        texts = [label_text(value) for value in values]
        present = np.array([bool(text) for text in texts], dtype=bool)
        integers = all(_INTEGER.fullmatch(text) for text in texts if text)
        names = np.array([int(text) if integers else text for text in texts if text])
    places = np.full(len(values), -1)
    labels, places[present] = np.unique(names, return_inverse=True)
    return np.repeat(places[codes], np.diff(starts, append=len(cells))), labels
