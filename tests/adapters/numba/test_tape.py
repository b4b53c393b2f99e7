"""The interpreter against NumPy."""

import itertools

import numpy as np
import pytest
from lanes import lane_function

import ssm
from ssm.graph.numeric import numeric
from ssm.graph.operations import ON_ARRAYS
from ssm.graph.program import Program
from ssm.system.equations import PARAMETER, STATE
from ssm.system.system import system_of

SIZES = [
    0,
    5e-324,
    1e-310,
    2.3e-308,
    1e-200,
    1e-17,
    0.5,
    1,
    1.5,
    2,
    2.5,
    3,
    np.pi,
    708,
    709.5,
    720,
    745,
    800,
    1e9,
    1e22,
]
SPECIAL = [np.nan, *(sign * size for size in [*SIZES, 1e300, 1.7e308, np.inf] for sign in (1.0, -1.0))]


OPERANDS = {"where": 3, "lt": 2, "le": 2, "eq": 2, "ne": 2}


def alone(operation):
    count = OPERANDS.get(operation, getattr(ON_ARRAYS[operation], "nin", 1))
    instructions = (*(("argument", 0, i) for i in range(count)), (operation, *range(count)))
    return lane_function(Program(instructions, ((0, count),), 1), [0]), count


@pytest.mark.parametrize("operation", ON_ARRAYS)
def test_each_operation_on_special_and_random_numbers(operation):
    function, count = alone(operation)
    random = np.random.default_rng(0)
    spread = random.standard_normal((count, 40_000)) * 10.0 ** random.uniform(-3, 3, (count, 40_000))
    operands = np.hstack([np.array(list(itertools.product(SPECIAL, repeat=count))).T, spread, 1 + spread * 1e-4])
    with np.errstate(all="ignore"):
        expected = ON_ARRAYS[operation](*operands)
    [found] = function(operands)
    # Python's lgamma is its own, and exact only in absolute terms near its zeros.
    np.testing.assert_allclose(found, expected, rtol=5e-15, atol=1e-14 if operation == "lgamma" else 5e-324)
    if operation not in ("min", "max"):  # NumPy leaves open which of two zeros they give
        assert (np.signbit(found) == np.signbit(expected))[expected == 0].all()


def test_powers_of_very_large_and_small_numbers():
    random = np.random.default_rng(1)
    operands = np.array([10.0 ** random.uniform(-30, 30, 100_000), random.uniform(-10, 10, 100_000)])
    np.testing.assert_allclose(alone("pow")[0](operands)[0], np.power(*operands), rtol=4e-15)


@pytest.mark.parametrize("name", ["spatial-solow", "pendulum", "solow", "tracker", "sir"])
@pytest.mark.parametrize("part", ["step", "linearised_step", "observe"])
def test_a_lane_does_not_depend_on_the_others(name, part):
    model = ssm.load(name)
    system, random = system_of(model), np.random.default_rng(2)
    program = getattr(system, part)
    state = random.uniform(0.1, 2, (system.n, 611))
    parameters = np.array(model.values)[:, None] * random.uniform(0.9, 1.1, (len(model.values), 611))
    signal, clock = random.uniform(size=len(model.signal_names)), [0.3, 0.01]
    function = lane_function(program, [STATE, PARAMETER])
    found = function(state, signal, parameters, clock)
    expected = numeric(program).over(611, state, signal, parameters, clock)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-15)
    for lanes in (slice(0, 0), slice(5, 6), slice(3, 12), slice(100, 400), slice(None, None, -1)):
        np.testing.assert_array_equal(function(state[:, lanes], signal, parameters[:, lanes], clock), found[:, lanes])
    if part == "step":
        np.testing.assert_array_equal(function(state, signal, parameters, clock, out=state), found)
