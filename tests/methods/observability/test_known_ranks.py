"""Ranks that are known by other means: Kalman's matrix, symbolic derivatives, and symmetries."""

import numpy as np
import pytest
import sympy

import ssm

KINDS = ["continuous", "discrete"]
pytestmark = pytest.mark.filterwarnings("error::ssm.RunWarning")


def spec(kind, dynamics, observations, estimated="", initial=None, **rest):
    parameters = {name: {"value": 0.7, "estimate": True} for name in estimated.split()} | rest.pop("parameters", {})
    return {
        "format": 1,
        "time": {"kind": kind},
        "states": {name: (initial or {}).get(name, 0) for name in dynamics},
        "parameters": parameters,
        "dynamics": dynamics,
        "observations": {f"y{i}": each for i, each in enumerate(observations)},
        **rest,
    }


def hidden(run):
    return " ".join(run["state"].values[~run["observable"].values])


def random_linear(seed):
    """Integer matrices with an unobservable part, which a change of basis mixes into several states."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 8), rng.integers(1, 3)
    seen = rng.integers(1, n + 1)
    a, c = rng.integers(-3, 4, (n, n)) * (rng.random((n, n)) < 0.7), rng.integers(-2, 3, (m, n))
    a[:seen, seen:], c[:, seen:] = 0, 0
    basis = sympy.Matrix(np.eye(n, dtype=int) + np.triu(rng.integers(-1, 2, (n, n)) * (rng.random((n, n)) < 0.4), 1))
    return basis * sympy.Matrix(a) * basis.inv() / 10, sympy.Matrix(c) * basis.inv(), rng.choice([1e-8, 1, 1e8], n)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(20))
def test_linear_models_have_the_kalman_rank_in_any_units(kind, seed):
    a, c, units = random_linear(seed)
    n = a.rows
    kalman = sympy.Matrix.vstack(*(c * a**k for k in range(n)))
    expected = [all(vector[i] == 0 for vector in kalman.nullspace()) for i in range(n)]
    for scales in (np.ones(n), units):

        def combination(row, outer, scales=scales):
            return " + ".join(f"{float(float(row[j]) * outer / scales[j])!r} * x{j}" for j in range(n))

        dynamics = {f"x{i}": combination(a.row(i), scales[i]) for i in range(n)}
        observations = [combination(c.row(i), 1.0) for i in range(c.rows)]
        # An invertible function of each observation hides nothing, and takes the test off exact arithmetic.
        for seen in (observations, [f"atan({each})" for each in observations]):
            run = ssm.observability(spec(kind, dynamics, seen))
            assert run["rank"] == kalman.rank()
            assert run["observable"].values.tolist() == expected


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "rate",
    [
        "a * b * x",
        "exp(a) * exp(b) * x + exp(a + b)",
        "log(a * b) * x + log(a) + log(b)",
        "x^a * x^b + (a + b) * x",
        "(x^a)^b + a * b * x",
        "log(1 + a * b * x^2) + x^(a * b)",
        "sqrt(a)^2 * b * x + sqrt(a * b)",
        "(sin(a) * cos(b) + cos(a) * sin(b)) * x + sin(a + b)",
        "(sinh(a) * cosh(b) + cosh(a) * sinh(b)) * x + tanh(a + b)",
        "atan2(a, b) * x + a / b",
        "asin(a / sqrt(a^2 + b^2)) * x + acos(b / sqrt(a^2 + b^2)) + tan(atan(a / b))",
        "log1p(a + b + a * b) * x + (1 + a) * (1 + b)",
        "(0.1 * 3 * a + 0.7 * b) * x + (3 * a + 7 * b)^2",
        "(a / 3 + b) * x + (a + 3 * b)^2",
        "(a * cos(pi / 3) + b) * x + (a + 2 * b)^2",
    ],
)
def test_two_parameters_that_act_as_one(kind, rate):
    run = ssm.observability(spec(kind, {"x": f"0.1 * ({rate}) + c * x^2 / (1 + x^2)"}, ["x"], "a b c", {"x": 1}))
    assert (run["rank"], hidden(run)) == (3, "a b")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("one", ["sin(a)^2 + cos(a)^2", "cosh(a)^2 - sinh(a)^2", "exp(log(a)) / a", "sqrt(a)^2 / a"])
def test_a_parameter_that_cancels(kind, one):
    assert hidden(ssm.observability(spec(kind, {"x": f"b * x * ({one})"}, ["x"], "a b"))) == "a"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("small", [1e-8, 1e-40, 1e-120])
def test_the_slightest_breach_of_a_symmetry_counts(kind, small):
    rate = f"exp(a + b) * x + {small} * a * sin(x)"
    assert ssm.observability(spec(kind, {"x": rate}, ["x"], "a b"))["rank"] == 3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_saturating_functions_in_any_units(kind, unit):
    dynamics = {"x": f"0.5 * x + {unit} * tanh(z / {unit})", "z": f"0.9 * z + {unit} * a * b * exp(-(x / {unit})^2)"}
    run = ssm.observability(spec(kind, dynamics, ["x"], "a b"))
    assert (run["rank"], hidden(run)) == (3, "a b")


def test_range_alone_leaves_a_rotation():
    assert ssm.observability("tracker", observe=["range"])["rank"] == 3
    moving = {"x": "v * cos(heading)", "y": "v * sin(heading)", "v": "0", "heading": "turn"}
    run = ssm.observability(spec("continuous", moving, ["sqrt(x^2 + y^2)"], "turn"))
    assert (run["rank"], hidden(run)) == (4, "x y heading")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_random_models_against_symbolic_derivatives(kind, seed):
    rng, x = np.random.default_rng(seed), sympy.symbols("x0:3")
    functions = [sympy.sin, sympy.atan, lambda v: sympy.exp(-v), lambda v: v**2, lambda v: v]

    def term():
        return functions[rng.integers(5)](x[rng.integers(3)]) * [1, *x][rng.integers(4)]

    f, rows = sympy.Matrix([term() for _ in x]), [term()]
    for _ in range(2):
        following = rows[-1].subs(dict(zip(x, f, strict=True)), simultaneous=True)
        rows.append(following if kind == "discrete" else sympy.Matrix(rows[-1:]).jacobian(x).dot(f))
    matrix = np.array(sympy.Matrix(rows).jacobian(x).subs(dict(zip(x, (0.83, 1.21, 0.67), strict=True))), dtype=float)
    run = ssm.observability(spec(kind, dict(zip(map(str, x), map(str, f), strict=True)), [str(rows[0])]))
    assert run["rank"] == np.linalg.matrix_rank(matrix, tol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("link", ["{0} - {1}^3", "sin({0}) - 0.1 * {1}^2"])
def test_a_chain_needs_an_order_for_each_link(kind, link):
    dynamics = {f"x{i}": link.format(f"x{i + 1}" if i < 29 else "a * b", f"x{i}") for i in range(30)}
    run = ssm.observability(spec(kind, dynamics, ["x0"], "a b"))
    assert (run["rank"], run["order"], hidden(run)) == (31, 30, "a b")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("observed", ["log(z - 1000)", "sqrt(1 - (z + 40)^2)", "asin(1e6 * z)", "(-z)^0.3"])
def test_a_generic_point_is_found_where_the_equations_hold(kind, observed):
    assert ssm.observability(spec(kind, {"z": "z"}, [observed]))["rank"] == 1


@pytest.mark.parametrize("kind", KINDS)
def test_time_and_inputs_vary(kind):
    still = {name: name if kind == "discrete" else "0" for name in "abc"}
    for signal in ("t", "u", "sin(t)", "exp(u)"):
        model = spec(kind, still, [f"a + b * {signal} + c * {signal}^2"], inputs=["u"])
        run = ssm.observability(model)
        assert (run["rank"], run["order"]) == (3, 2)
        assert ssm.observability(model, at={"u": 2})["rank"] == (1 if "u" in signal else 3)


def test_discrete_time_takes_whole_steps():
    assert hidden(ssm.observability(spec("discrete", {"a": "a", "b": "b"}, ["a + b * sin(pi * t)"]))) == "b"
    assert hidden(ssm.observability(spec("discrete", {"a": "a", "b": "b"}, ["a + b * sin(pi * t / 2)"]))) == ""


def test_a_map_can_stall_at_a_generic_point():
    dynamics = {"z": "0", "w": "v", "v": "q", "q": "q"}
    run = ssm.observability(spec("discrete", dynamics, ["z", "z * v", "w"]))
    assert (run["rank"], run["order"]) == (4, 2)


@pytest.mark.parametrize("power", ["z^5", "sin(z)^5"])
def test_the_rank_can_stall_at_a_given_point_and_grow_again(power):
    run = ssm.observability(spec("continuous", {"x": f"w * {power}", "w": "0", "z": "1"}, ["x", "z"]), at={"z": 0})
    assert (run["rank"], run["order"]) == (3, 6)


def test_a_given_angle_is_exact():
    model = spec("continuous", {"x": "0"}, ["sin(x)"])
    assert [int(ssm.observability(model, at={"x": x})["rank"]) for x in (np.pi / 2, 1.5707963)] == [0, 1]


def test_a_map_that_always_overflows_gives_a_bound_and_says_so():
    dynamics = {f"x{i}": f"exp(x{i}^2) + x{min(i + 1, 7)}^2" for i in range(8)}
    with pytest.warns(ssm.RunWarning, match="upper bound"):
        assert ssm.observability(spec("discrete", dynamics, ["x0"]))["rank"] == 8


@pytest.mark.parametrize(("boundary", "free"), [("neumann", 6), ("periodic", 5), ({"dirichlet": 1}, 4)])
def test_fields_count_by_node(boundary, free):
    model = spec("continuous", {"p": "d * laplacian(p) + a * q", "q": "laplacian(q) - q"}, ["p"], "a d")
    model |= {"space": {"x": {"from": 0, "to": 1, "nodes": 6}}}
    model["states"] = {name: {"initial": 1, "boundary": boundary} for name in "pq"}
    run = ssm.observability(model)
    # Scaling q against a changes nothing, unless a boundary gives q a size.
    missing = "" if free == 4 else "q a"
    assert (run.attrs["unknowns"], run["rank"], hidden(run)) == (2 * free + 2, 2 * free + 2 - bool(missing), missing)
