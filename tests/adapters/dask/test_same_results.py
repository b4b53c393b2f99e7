"""Results are the same in one process, on local workers, and on a cluster that shares no files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ssm

MODEL = {
    "format": 1,
    "time": {"end": 12},
    "parameters": {"a": {"value": 0.7, "estimate": True, "min": 0, "max": 1}},
    "states": {"k": {"initial": 4, "variance": 0.1}},
    "dynamics": {"k": "a * k + exp(-k)"},
    "observations": {"y": "k"},
    "process_variance": {"k": 0.01},
    "observation_variance": {"y": 0.01},
}
PANEL = {**MODEL, "data": {"series": "id"}}
STEERED = {**MODEL, "controls": {"u": {}}, "dynamics": {"k": "a * k + u"}, "objective": {"minimize": "k^2 + u^2"}}


def panel():
    """Series of different spans, with gaps; the last cannot be filtered."""
    random = np.random.default_rng(1)
    rows = [(i, t, 4 * 0.7**t + random.random()) for i in range(5) for t in range(6 + i) if t != 1 + i]
    return pd.DataFrame([*rows, (9, 0, np.nan)], columns=["id", "time", "y"])


def one_series():
    return panel().query("id == 4")


FEW = {"chains": 3, "warmup": 40, "draws": 10, "seed": 1}
RUNS = {
    "simulate runs": lambda **how: ssm.simulate(MODEL, runs=21, seed=1, **how),
    "simulate series": lambda **how: ssm.simulate(PANEL, panel(), runs=3, seed=1, **how),
    "filter series": lambda **how: ssm.filter(PANEL, panel(), **how),
    "filter origins": lambda **how: ssm.filter(MODEL, one_series(), until=[3, 4, 6], method="ukf", **how),
    "filter particles": lambda **how: ssm.filter(PANEL, panel(), method="pf", particles=50, seed=1, **how),
    "fit series": lambda **how: ssm.fit(PANEL, panel(), **how),
    "sample chains": lambda **how: ssm.sample(MODEL, one_series(), sampler="metropolis", **FEW, **how),
    "sample series": lambda **how: ssm.sample(PANEL, panel(), sampler="metropolis", **FEW, **how),
    "sample nuts": lambda **how: ssm.sample(MODEL, one_series(), sampler="nuts", **FEW, **how),
    "control runs": lambda **how: ssm.control(STEERED, method="lqr", filter="ekf", runs=5, seed=1, **how),
    "invert series": lambda **how: ssm.invert(PANEL, panel(), generations=5, seed=1, **how),
    "invert restarts": lambda **how: ssm.invert(MODEL, one_series(), restarts=3, generations=5, seed=1, **how),
}


@pytest.mark.filterwarnings("ignore::ssm.RunWarning")
@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.long] * ("nuts" in name)) for name in RUNS])
def test_same_results(name, scheduler, capfd):
    here = RUNS[name]()
    xr.testing.assert_identical(RUNS[name](workers=2), here)
    xr.testing.assert_identical(RUNS[name](scheduler=scheduler), here)
    assert capfd.readouterr() == ("", "")


def test_a_spec_may_name_a_scheduler_on_this_machine(scheduler):
    run = ssm.simulate({**MODEL, "simulate": {"scheduler": scheduler}}, seed=1)
    assert run["states"].equals(ssm.simulate(MODEL, seed=1)["states"])
