"""An archive that is cut short, foreign, newer or tampered with gets a message, and reaches nothing else."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import ssm

COMMANDS = ["show bad.nc", "rerun bad.nc", "compare good.nc bad.nc"]


@pytest.fixture(scope="module")
def run():
    return ssm.filter("nile")


@pytest.fixture
def whole(cli, run):
    ssm.save(run, "good.nc")
    return Path("good.nc").read_bytes()


def assert_refused(cli, cause, commands=COMMANDS):
    for command in commands:
        status, out, err = cli(*command.split())
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert "bad.nc" in err
        assert cause in err


@pytest.mark.parametrize("length", [8, 100, 5000, -5000, -1])
def test_truncated(cli, whole, length):
    Path("bad.nc").write_bytes(whole[:length])
    assert_refused(cli, "truncated or damaged")


@pytest.mark.parametrize("part", ["filtered_mean", "data_values", "loglik", "state", "spec"])
def test_a_changed_bit_is_noticed(cli, run, part):
    run = run.assign_attrs(spec=run.attrs["spec"] + "# é").assign_coords(state=["the level"])
    ssm.save(run, "bad.nc")
    known = {"state": b"the level", "spec": b"15099"}.get(part) or run[part].values.tobytes()[:40]
    content = bytearray(Path("bad.nc").read_bytes())
    content[content.index(known)] ^= 2
    Path("bad.nc").write_bytes(content)
    assert_refused(cli, "damaged", ["show bad.nc"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "it is empty"), (b"year,y\n2000,1\n", "no netCDF-4 file"), (pickle.dumps({}), "no netCDF-4 file")],
)
def test_no_netcdf(cli, whole, content, cause):
    Path("bad.nc").write_bytes(content)
    assert_refused(cli, cause)


def test_netcdf_from_another_program(cli, whole):
    xr.Dataset({"rain": ("day", [1.0, 2.0])}).to_netcdf("bad.nc")
    assert_refused(cli, "was not made by ssm")


@pytest.mark.parametrize(
    ("attrs", "cause"),
    [
        ({"ssm_format": 2}, "is in archive format 2; this ssm reads up to 1. Upgrade ssm"),
        ({"ssm_format": "one"}, "was not made by ssm"),
        ({"verb": "open"}, "which this ssm lacks"),
        ({"spec": 1}, "lacks the attribute `spec`"),
        ({"options": "{"}, "`options` cannot be read"),
        ({"options": "[" * 100_000}, "`options` cannot be read"),
        ({"spec": "format: 2"}, "Upgrade ssm"),
        ({"spec": "extends: nile"}, "extend no other"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_attributes(cli, whole, run, attrs, cause):
    run.assign_attrs(attrs).to_netcdf("bad.nc")
    assert_refused(cli, cause, COMMANDS[1:] if "spec" in attrs else COMMANDS)


@pytest.mark.parametrize("name", ["future", "model", "data", "parameters"])
def test_an_option_that_this_version_lacks(cli, run, name):
    run.assign_attrs(options=json.dumps({name: "good.nc"})).to_netcdf("bad.nc")
    assert_refused(cli, f"the option '{name}', which this ssm lacks", ["rerun bad.nc"])


def test_without_its_data_a_rerun_does_not_fall_back_on_the_specs(run):
    with pytest.raises(ssm.DataError, match="`data_` variables are missing"):
        ssm.rerun(run.drop_vars("data_values"))
    stripped = run.copy()
    del stripped.attrs["data_source"]
    with pytest.raises(ssm.DataError, match="needs data"):
        ssm.rerun(stripped)


@pytest.mark.parametrize(
    "cut",
    [
        lambda run: run.drop_vars("filtered_mean"),
        lambda run: run.drop_dims("observation"),
        lambda run: run.isel(time=0),
        lambda run: run.isel(time=slice(0)),
        lambda run: run.isel(state=0),
        lambda run: run.assign_attrs(verb="invert"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_run_that_was_cut_down(run, tmp_path, cut):
    with pytest.raises(ssm.DataError, match="this run"):
        ssm.summary(cut(run))
    with pytest.raises(ssm.DataError, match="this run"):
        ssm.plot(cut(run), tmp_path / "run.png")
    assert not list(tmp_path.iterdir())


def test_a_run_edited_and_saved_by_xarray_still_opens(cli, whole):
    with xr.open_dataset("good.nc") as plain:
        plain.isel(time=slice(10)).assign(extra=1.0).assign_attrs(model="mine").to_netcdf("edited.nc")
    np.testing.assert_array_equal(ssm.open("edited.nc")["time"], np.arange(1871, 1881))
