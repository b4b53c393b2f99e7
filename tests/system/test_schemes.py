"""Fields against closed forms."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssm

# Each boundary kind, with a mode that satisfies it and that mode's wave number.
MODES = {
    "neumann": ("neumann", "cos(pi * x)", np.pi),
    "periodic": ("periodic", "sin(2 * pi * x + 1)", 2 * np.pi),
    "dirichlet": ({"dirichlet": 0}, "sin(pi * x)", np.pi),
}
ORDERS = {"euler": 1, "implicit": 1, "imex": 1, "rk4": 4}


def spec(states, dynamics, nodes, scheme, step, end, **more):
    time = {"kind": "continuous", "scheme": scheme, "step": step, "start": 0, "end": end}
    space = {"x": {"from": 0, "to": 1, "nodes": nodes}}
    return {"format": 1, "time": time, "space": space, "states": states, "dynamics": dynamics, **more}


def path(*arguments, **more):
    return ssm.simulate(spec(*arguments, **more), noise=False)["states"]


def order(errors):
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("kind", MODES)
@pytest.mark.parametrize("scheme", ORDERS)
def test_the_order_in_time(scheme, kind):
    """On the grid a mode keeps its shape, and its size is the exponential of the integral of its rate."""
    boundary, mode, number = MODES[kind]
    state, dynamics = {"k": {"initial": mode, "boundary": boundary}}, {"k": "0.02 * (1 + t) * laplacian(k) - t * k"}
    size = np.exp(-0.02 * 1.5 * (16 * np.sin(number / 16)) ** 2 - 0.5)
    paths = [path(state, dynamics, 9, scheme, step, 1) for step in (0.01, 0.005)]
    assert order([abs(k[-1] - size * k[0]).max() for k in paths]) == pytest.approx(ORDERS[scheme], abs=0.05)


@pytest.mark.parametrize("kind", MODES)
@pytest.mark.parametrize("scheme", ORDERS)
def test_the_order_in_space(scheme, kind):
    """A source makes (1 + t) * mode the solution of a nonlinear equation. The step falls as the spacing's square."""
    boundary, mode, number = MODES[kind]
    definitions = {"u": f"(1 + t) * {mode}", "d": "0.1 * (1 + x * (1 - x))"}
    dynamics = {"k": f"d * laplacian(k) - k^2 + {mode} + d * {number**2} * u + u^2"}
    state = {"k": {"initial": mode, "boundary": boundary}}
    paths = [path(state, dynamics, n + 1, scheme, 0.64 / n**2, 0.1, definitions=definitions) for n in (16, 32)]
    assert order([abs(k[-1] - 1.1 * k[0]).max() for k in paths]) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("scheme", ORDERS)
def test_a_moving_boundary_value(scheme):
    """Every scheme is exact for x^2 + 2t."""
    state = {"k": {"initial": "x^2", "boundary": {"dirichlet": "x^2 + 2 * t"}}}
    k = path(state, {"k": "laplacian(k)"}, 6, scheme, 0.01, 0.2).sel(state="k")
    assert_allclose(k, 2 * k["time"] + k["x"] ** 2, atol=1e-13)


@pytest.mark.parametrize("scheme", ORDERS)
def test_coupled_fields_with_cross_diffusion(scheme):
    from scipy.linalg import expm

    states = {"u": "cos(pi * x)", "v": 0}
    dynamics = {"u": "0.05 * laplacian(u) + 0.02 * laplacian(v) - v", "v": "0.01 * laplacian(v) + u"}
    decay = (16 * np.sin(np.pi / 16)) ** 2
    exact = np.outer(
        expm([[-0.05 * decay, -0.02 * decay - 1], [1, -0.01 * decay]])[:, 0], np.cos(np.pi * np.r_[:9] / 8)
    )
    errors = [abs(path(states, dynamics, 9, scheme, step, 1)[-1] - exact).max() for step in (0.02, 0.01)]
    assert order(errors) == pytest.approx(ORDERS[scheme], abs=0.05)


@pytest.mark.parametrize("kind", MODES)
@pytest.mark.parametrize("scheme", ["imex", "implicit"])
def test_the_work_of_a_step_is_linear_in_the_nodes(scheme, kind):
    from ssm.system.system import system_of

    states = {name: {"initial": "x", "boundary": MODES[kind][0]} for name in "uv"}
    dynamics = {"u": "laplacian(u) + 0.1 * laplacian(v) - u * v", "v": "laplacian(v) + u"}
    systems = [system_of(ssm.load(spec(states, dynamics, nodes, scheme, 0.1, 1))) for nodes in (21, 41, 61)]
    first, second = np.diff([len(system.step.instructions) for system in systems])
    assert second <= 1.01 * first


UNSTABLE = {
    "diffusion": ({"k": "sign(x - 0.5)"}, {"k": "laplacian(k)"}),
    "diffusion that speeds up": ({"k": "sign(x - 0.5)"}, {"k": "min(t, 1) * (1 + x) * laplacian(k)"}),
    "decay": ({"k": "sign(x - 0.5)"}, {"k": "1e-4 * laplacian(k) - 30 * k"}),
    "waves": ({"k": "0.5 * cos(pi * x)", "v": 0}, {"k": "v", "v": "laplacian(k)"}),
}


@pytest.mark.parametrize(
    ("case", "scheme", "nodes"),
    [
        *(
            (case, scheme, 21)
            for case in UNSTABLE
            for scheme in ("euler", "rk4")
            if (case, scheme) != ("waves", "euler")
        ),
        ("decay", "imex", 21),
        ("waves", "rk4", 321),
    ],
)
def test_an_unstable_step_is_refused_with_one_that_works(case, scheme, nodes):
    with pytest.raises(ssm.SpecError, match=f"a step of 0.1 is unstable for {scheme}") as refusal:
        path(*UNSTABLE[case], nodes, scheme, 0.1, 1)
    step = float(re.search(r"'step: (.+?)'", str(refusal.value))[1])
    assert abs(path(*UNSTABLE[case], nodes, scheme, step, 1).sel(state="k")).max() <= 1.001
    with pytest.raises(ssm.SpecError, match="unstable"):
        path(*UNSTABLE[case], nodes, scheme, 1.3 * step, 1)


@pytest.mark.parametrize("nodes", [11, 701])
def test_the_limit_of_stability_is_the_textbook_one(nodes):
    limit = 0.5 / (nodes - 1) ** 2
    path(*UNSTABLE["diffusion"], nodes, "euler", limit, 3 * limit)
    with pytest.raises(ssm.SpecError, match="unstable"):
        path(*UNSTABLE["diffusion"], nodes, "euler", 1.001 * limit, 3.003 * limit)


def test_imex_refuses_a_nonlinear_laplacian():
    with pytest.raises(ssm.SpecError, match="linear in each laplacian; use 'scheme: implicit'"):
        path({"k": "x"}, {"k": "tanh(laplacian(k))"}, 5, "imex", 0.1, 1)
