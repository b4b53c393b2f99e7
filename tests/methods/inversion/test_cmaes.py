"""`algorithm: cmaes`."""

import numpy as np
import pandas as pd
import pytest

import ssm

TABLE = pd.DataFrame({"time": np.arange(10.0), "y": 3 * 0.7 ** np.arange(10)})


def decay(*estimated):
    values = {"a": 1, "b": 3}
    parameters = {name: {"value": v, "min": 0, "max": 9, "estimate": name in estimated} for name, v in values.items()}
    parts = {"states": {"x": "b"}, "dynamics": {"x": "a * x"}, "observations": {"y": "x"}}
    return {"format": 1, "parameters": parameters, **parts}


@pytest.mark.parametrize("estimated", ["a", "ab"])
def test_it_finds_the_truth_unpolished_from_its_own_seed(estimated):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again = (ssm.invert(decay(*estimated), TABLE, algorithm="cmaes", seed=1, polish=False) for _ in range(2))
    np.testing.assert_allclose(first["estimate"], [0.7, 3][: len(estimated)], rtol=1e-7)
    np.testing.assert_array_equal(first["misfit_history"], again["misfit_history"])
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_scipy_lacks_it():
    with pytest.raises(ssm.SpecError, match=r"'scipy' cannot search by CMA-ES\. Choose from: pymoo"):
        ssm.invert(decay("a"), TABLE, algorithm="cmaes", backend="scipy")
