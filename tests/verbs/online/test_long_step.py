"""An online filter's result says when a fixed step is too long, as `filter` does."""

import pickle

import numpy as np
import pandas as pd
import pytest

import ssm

DECAY = {
    "format": 1,
    "time": {"kind": "continuous"},
    "states": {"x": {"initial": 0, "variance": 1}},
    "dynamics": {"x": "-1.5 * x"},
    "observations": {"y": "x"},
    "process_variance": {"x": 2},
    "observation_variance": {"y": 4},
}


@pytest.mark.parametrize(
    ("history", "rows", "options"),
    [
        (True, 20, {"backend": "filterpy"}),
        (False, 20, {"backend": "filterpy"}),
        pytest.param(False, 600, {"backend": "filterpy"}, marks=pytest.mark.long),
        pytest.param(False, 600, {"method": "enkf", "seed": 0, "particles": 50}, marks=pytest.mark.long),
    ],
)
def test_result_warns_as_filter_does(history, rows, options):
    values, live = np.random.default_rng(0).normal(size=rows), ssm.online(DECAY, history=history, **options)
    for value in values:
        live.step([value])
    with pytest.warns(ssm.RunWarning, match="`time.step` is too long") as expected:
        ssm.filter(DECAY, pd.DataFrame({"y": values}), **options)
    with pytest.warns(ssm.RunWarning, match="`time.step` is too long") as found:
        pickle.loads(pickle.dumps(live)).result()
    assert str(found[-1].message) == str(expected[-1].message)
