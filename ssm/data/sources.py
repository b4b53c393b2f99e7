"""Finds the data that a run names, and hands it to the reader for its kind."""

import os
from importlib.metadata import entry_points
from pathlib import Path

import pandas as pd

from ssm.data.frames import from_frame, from_series
from ssm.data.raw import RawTable
from ssm.data.request import Request


def open_source(data: object, request: Request) -> RawTable:
    if isinstance(data, pd.DataFrame):
        return from_frame(data)
    if isinstance(data, pd.Series):
        return from_series(data, request)
    if data is None and request.section.dataset:
        entry = entry_points(group="ssm.datasets")[request.section.dataset]
        data = entry.load()()
    data = request.section.file if data is None else data
    from ssm.data import labelled

    if isinstance(data, str | os.PathLike):
        path = Path(data)
        if path.suffix == ".nc":
            return labelled.read_netcdf(path, path.name, request)
        return from_frame(pd.read_csv(path, dtype=object, na_filter=False), path.name)
    return labelled.from_dataset(data, request)
