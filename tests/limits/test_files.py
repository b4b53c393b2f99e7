"""Small files that stand for enormous ones, and results that cannot fit."""

import io
import os
import zipfile
from pathlib import Path
from unittest import mock

import netCDF4
import openpyxl
import pandas as pd
import psutil
import pytest

import ssm
from ssm import limits


def refusal(cli, *arguments):
    status, out, err = cli(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    return err


@pytest.mark.parametrize(
    ("padding", "declared", "cause"),
    [(0, 3 * 2**30, "unpacks to 3,072 MiB"), (2**25, None, "100 times its size"), (2**25, 500, "damaged")],
    ids=["says it is large", "is large", "says it is small"],
)
def test_a_workbook_that_unpacks_too_far(cli, capped, padding, declared, cause):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["year", "volume"])
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile("data.xlsx", "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"<sheetData>", b"<sheetData>" + b" " * padding))
        if declared:
            target.getinfo("xl/worksheets/sheet1.xml").file_size = declared
    assert cause in refusal(cli, "filter", "nile", "--data", "data.xlsx")


def test_a_text_file_past_the_limit(cli, capped):
    with Path("data.csv").open("wb") as file:
        file.write(b"year,volume\n")
        file.truncate(2**31)
    assert "limit of 1 GiB" in refusal(cli, "filter", "nile", "--data", "data.csv")
    assert "at most 250,000 bytes" in refusal(cli, "check", "data.csv")


def test_netcdf_whose_arrays_were_never_written(cli, capped):
    ssm.save(ssm.simulate("sir", noise=False), "run.nc")
    with netCDF4.Dataset("run.nc", "a") as file:
        file.createDimension("year", 10**11)
        for name in ("year", "volume"):
            file.createVariable(name, "f8", ["year"], chunksizes=[1000])
    assert "GB of memory" in refusal(cli, "show", "run.nc")
    assert "limit" in refusal(cli, "filter", "nile", "--data", "run.nc")


def test_a_mistyped_year_that_skips_billions_of_periods(cli, capped):
    Path("data.csv").write_text("year,volume\n2001,1\n2002,2\n2003000000,3\n")
    assert "skipped periods included" in refusal(cli, "filter", "nile", "--data", "data.csv")


def test_the_remedy_for_covariances_that_do_not_fit_works(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 1e8)
    names = [f"k{i}" for i in range(65)]
    spec = {
        "format": 1,
        "states": {name: {"initial": 0, "variance": 1} for name in names},
        "dynamics": {name: name for name in names},
        "observations": {"y": "k0"},
        "observation_variance": {"y": 1},
    }
    data = pd.DataFrame({"y": [1.0] * 1200})
    with pytest.raises(ssm.SpecError, match="Use `covariance: diagonal` and `smooth: false`"):
        ssm.filter(spec, data)
    run = ssm.filter(spec, data, covariance="diagonal", smooth=False)
    assert run["filtered_mean"][-1, 0] == pytest.approx(1200 / 1201)


def test_memory_is_known_without_posix_and_else_the_run_says_so(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.delattr(psutil.Process, "rlimit", raising=False)
    monkeypatch.setattr(limits, "_CONTAINER_CAPS", ())
    monkeypatch.setattr(psutil, "virtual_memory", mock.Mock(return_value=mock.Mock(total=2e9)))
    with pytest.raises(ssm.SpecError, match="there are 2 GB"):
        limits.require_memory(1e9, "This", "")
    psutil.virtual_memory.side_effect = OSError
    with pytest.warns(ssm.RunWarning, match="size of memory is unknown"):
        limits.require_memory(1e9, "This", "")
