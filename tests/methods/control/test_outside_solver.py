"""The manual's example control backend, installed by another distribution, runs through `solver`."""

import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import ssm
from ssm import registry

MANUAL = (Path(__file__).parents[3] / "docs" / "backends.md").read_text(encoding="utf-8")
EXAMPLE = MANUAL.split("## Writing a control backend")[1].split("```python\n")[1].split("```")[0]


@pytest.fixture(autouse=True)
def _installed(tmp_path, monkeypatch):
    (info := tmp_path / "slsqp_control-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: slsqp-control\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[ssm.backends]\nslsqp = slsqp_control\n")
    (tmp_path / "slsqp_control.py").write_text(EXAMPLE)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("slsqp_control", None)
    registry._entry_points.cache_clear()


@pytest.mark.parametrize(
    ("name", "options"), [("oscillator", {}), ("brock-mirman", {}), ("linear", {"method": "mpc", "lookahead": 3})]
)
def test_it_agrees_with_the_bundled_one(spec, name, options):
    theirs, ours = ssm.control(spec(name), solver="slsqp", **options), ssm.control(spec(name), **options)
    assert theirs["stop_reason"].item().startswith("SLSQP")
    for each in ("objective", "states", "costates"):
        assert_allclose(theirs[each], ours[each], rtol=1e-4, atol=1e-5)


def test_it_is_refused_a_method_that_it_lacks(spec):
    with pytest.raises(ssm.SpecError, match=r"'slsqp' cannot run the method lqr\. Choose from: casadi"):
        ssm.control(spec("linear"), solver="slsqp", method="lqr")
