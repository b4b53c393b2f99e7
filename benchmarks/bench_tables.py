"""Reading a million rows of text, beside pandas, and beside the same rows without comments."""

from timing import best_times, duration, one_core, report

one_core()

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ssm.data.prepare import prepare
from ssm.data.request import Request
from ssm.spec.schema import DataSection

ROWS = 1_000_000


def read(path):
    table = prepare(path, Request(DataSection(), ["y", "z"]))
    assert len(table) == ROWS
    return table


def write(path, rows, extra="", every=ROWS):
    path.write_text("t,y,z\n" + "".join(extra * (i % every == 1) + row for i, row in enumerate(rows)))
    return path


def main():
    values = np.random.default_rng(0).normal(size=(ROWS, 2)).tolist()
    rows = [f"{t},{y:.6f},{z:.6f}\n" for t, (y, z) in enumerate(values)]
    with tempfile.TemporaryDirectory() as folder:
        clean = write(Path(folder, "clean.csv"), rows)
        ours, theirs = best_times(partial(read, clean), partial(pd.read_csv, clean), repeats=3)
        detail = f"{duration(ours)} against {duration(theirs)}"
        report("a million rows of CSV, over pandas.read_csv", ours / theirs, detail=detail)
        for what, extra, every in (
            ("a comment every 1,000 rows", "# checked\n", 1000),
            ("a comment every 2 rows", "# checked\n", 2),
            ("a blank line every 1,000 rows", "\n", 1000),
        ):
            other = write(Path(folder, "other.csv"), rows, extra, every)
            ours, plain = best_times(partial(read, other), partial(read, clean), repeats=3)
            detail = f"{duration(ours)} against {duration(plain)}"
            report(f"with {what}, over none", ours / plain, at_most=3, detail=detail)


if __name__ == "__main__":
    main()
