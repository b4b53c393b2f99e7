import functools

import pytest

import ssm


@pytest.fixture(params=["filterpy", "numba"])
def backend(request):
    return request.param


@pytest.fixture(params=["ekf", "ukf"])
def gaussian(request, backend):
    """`ssm.filter`, for each Gaussian method on each backend."""
    return functools.partial(ssm.filter, method=request.param, backend=backend)
