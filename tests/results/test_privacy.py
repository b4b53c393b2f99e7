"""An archive says nothing of the machine that made it, and reads nothing on the one that opens it."""

from pathlib import Path

import netCDF4  # noqa: F401  (before h5py, as in ssm)

# isort: split
import h5py
import numpy as np
import pytest
import xarray as xr

import ssm

PANEL = "unit,year,volume\na,1,2\na,2,3\nb,1,4\nb,2,\nc,1,\nc,2,\nd,1,1\nd,2,0\n"


@pytest.fixture
def home(cli, tmp_path):
    (home := tmp_path / "alice" / "tables").mkdir(parents=True)
    (home / "flow.csv").write_text(PANEL)
    (home.parent / "base.yaml").write_text(
        "extends: nile\ndata: {file: tables/flow.csv, series: unit, columns: {volume: log(volume)}}"
    )
    (home.parent / "model.yaml").write_text("extends: base.yaml")
    return home.parent


@pytest.mark.parametrize(
    ("folder", "data", "stored"),
    [
        (".", None, "tables/flow.csv"),
        ("elsewhere", None, "tables/flow.csv"),
        ("elsewhere", "{home}/tables/flow.csv", "flow.csv"),
        (".", "{home}/tables/flow.csv", "flow.csv"),
        ("alice", "tables/flow.csv", "tables/flow.csv"),
    ],
)
def test_no_folder_that_the_spec_did_not_name(home, monkeypatch, folder, data, stored):
    Path(folder).mkdir(exist_ok=True)
    monkeypatch.chdir(folder)
    run = ssm.filter(home / "model.yaml", data and data.format(home=home))
    ssm.save(run, "run.nc")
    assert b"alice" not in Path("run.nc").read_bytes()
    assert f"file: {stored}" in run.attrs["spec"]
    assert ["flow.csv" in status for status in run["status"].values] == [False, False, True, True]
    assert ssm.rerun("run.nc").identical(run)


def link(file, name):
    file[name] = h5py.ExternalLink("other.h5", "secret")


def nested_link(file, name):
    link(file.create_group("deep"), "link")
    file[name] = h5py.SoftLink("/deep/link")


def storage(file, name):
    file.create_dataset(name, (3,), "f8", external=[("other.bin", 0, 24)])


def virtual(file, name):
    layout = h5py.VirtualLayout((3,), "f8")
    layout[:] = h5py.VirtualSource("other.h5", "secret", (3,))
    file.create_virtual_dataset(name, layout)


@pytest.mark.parametrize("borrow", [link, nested_link, storage, virtual])
def test_values_from_another_file_are_refused(cli, borrow):
    np.ones(3).tofile("other.bin")
    with h5py.File("other.h5", "w") as file:
        file["secret"] = np.ones(3)
    ssm.save(ssm.filter("nile"), "run.nc")
    xr.Dataset(coords={"year": [1, 2, 3]}).to_netcdf("data.nc", engine="netcdf4")
    for name, command in {"run.nc": ["show"], "data.nc": ["filter", "nile", "--data"]}.items():
        with h5py.File(name, "a") as file:
            borrow(file, "volume")
        status, out, err = cli(*command, name)
        assert (status, out) == (2, "")
        assert f"{name} takes " in err
        assert "from another file" in err
