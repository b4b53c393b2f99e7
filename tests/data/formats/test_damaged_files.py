import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from fuzz import tables

from ssm import DataError
from ssm.data.formats import text


def zipped():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("table.csv", "y\n1\n")
    return file.getvalue()


FILES = [
    (b"", "is empty"),
    (b"\xef\xbb\xbf \r\n", "is empty"),
    (b"year,y\n", "has no rows"),
    (np.random.default_rng(0).bytes(2000), "binary data"),
    (bytes(100), "binary data"),
    (b"year,y\n2000,1\0\n", "line 2: there is a zero byte"),
    (gzip.compress(b"y\n1\n")[:-6], "cannot be unpacked"),
    (zipped()[:-30], "cut short or damaged"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1", "cannot be read as a workbook"),
    (b"<!DOCTYPE html><html>Not found</html>", "web page"),
    (b"year,y,z\n2000,1,2\n2001,3", "line 3: .* cut short"),
    (b'year,y,z\n2000,1,"a\n2001,3,b\n', "line 2: a quote opens"),
    (b'year,y,z\n2000,1,"a\n2001,3,"b"\n2002,4,c\n', "line 2: a quote opens"),
    (b'year,y\n2000,1\n2001,"3', "line 3: a quote opens"),
    ("year,y\n2000,1\n".encode("utf-16")[:-1], "line 2: .* cut short"),
]


@pytest.mark.usefixtures("either_reader")
@pytest.mark.parametrize(("content", "message"), FILES, ids=[message for _, message in FILES])
def test_files_that_hold_no_table(read, content, message):
    with pytest.raises(DataError, match=f"^table.csv.*{message}"):
        read(content)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_truncated_netcdf(read, tmp_path, kind):
    xr.Dataset({"y": ("step", np.ones(2000))}).to_netcdf(tmp_path / "whole.nc", format=kind)
    assert len(read(tmp_path / "whole.nc")) == 2000
    with pytest.raises(DataError, match="cut short"):
        read((tmp_path / "whole.nc").read_bytes()[:-4000])


def test_paths_that_cannot_be_read(read, tmp_path):
    (tmp_path / "output.csv").touch()
    with pytest.raises(DataError, match=r"outptu.csv: no such file. Did you mean 'output.csv'"):
        read(Path("outptu.csv"))
    with pytest.raises(DataError, match=r"no such file \(spec at data.file\)"):
        read(None, file=str(tmp_path / "absent" / "table.csv"))
    with pytest.raises(DataError, match="cannot be read"):
        read(tmp_path)


def test_the_limit_on_text(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 10)
    with pytest.raises(DataError, match="passes the limit"):
        read("year,y\n2000,1\n")


@pytest.mark.parametrize("seed", range(len(tables.SEEDS)))
def test_the_fuzzer_seeds_whole_and_cut_short(seed):
    content = tables.SEEDS[seed]
    for length in (len(content), len(content) * 2 // 3, len(content) // 3):
        tables.check(content[:length])
