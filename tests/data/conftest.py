import pytest

from ssm.data.formats import text as delimited
from ssm.data.prepare import prepare
from ssm.data.request import Request
from ssm.spec.schema import DataSection


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Prepares an object, or text or bytes saved as table.csv. Other keywords are the spec's `data`."""
    monkeypatch.chdir(tmp_path)

    def read(data, required=("y",), optional=(), spatial=False, **section):
        if isinstance(data, str | bytes):
            (tmp_path / "table.csv").write_bytes(data.encode() if isinstance(data, str) else data)
            data = "table.csv"
        section = DataSection.model_validate({key.rstrip("_"): value for key, value in section.items()})
        return prepare(data, Request(section, required, optional, lambda *keys: f"spec at {'.'.join(keys)}", spatial))

    return read


@pytest.fixture(params=["small", "large"])
def either_reader(request, monkeypatch):
    """Large files have a reader of their own, which must give the same results."""
    if request.param == "large":
        monkeypatch.setattr(delimited, "LARGE", 0)
