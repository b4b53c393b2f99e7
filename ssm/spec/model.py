"""The Model: a checked spec whose equations are SymPy expressions. All verbs work from it."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from ssm.options import VERBS, Moment
from ssm.spec.document import Document
from ssm.spec.expansion.draft import Expansion
from ssm.spec.grammar.expressions import Expression
from ssm.spec.grammar.names import split_index, with_index
from ssm.spec.schema import DataSection, Distribution
from ssm.spec.sections.priors import Prior

# Entries of a symmetric matrix by the names of their row and column, each pair once.
Covariances = Mapping[tuple[str, str], Expression]


@dataclass(frozen=True)
class Time:
    continuous: bool
    step: float
    start: Moment | None
    end: Moment | None
    scheme: Literal["rk4", "euler", "implicit", "imex", "adaptive"] | None  # None in discrete time
    unit: str | None
    infinite: bool = False  # then `end` is None
    tolerance: float = 1e-8
    parts: int = 0  # set by control, which takes an adaptive step as so many equal ones of rk4

    @property
    def adaptive(self) -> bool:
        return self.scheme == "adaptive"

    @property
    def fixed_steps(self) -> bool:
        """Whether results have an error that depends on `step`."""
        return self.continuous and not self.adaptive


@dataclass(frozen=True)
class Space:
    start: float
    end: float
    nodes: int


@dataclass(frozen=True)
class Named:
    name: str
    unit: str
    description: str


@dataclass(frozen=True)
class State(Named):
    """A declared state, a varying parameter or its slope."""

    initial: Expression | None  # None for the steady state
    variance: Expression
    diffuse: bool = False
    lower: Expression | None = None
    upper: Expression | None = None
    angle: bool = False
    boundary: Literal["neumann", "periodic", "dirichlet"] = "neumann"
    boundary_value: Expression | None = None
    stationary: bool = False


@dataclass(frozen=True)
class Shock(Named):
    """Its `symbol` stands for it in equations. That is its name, unless a state of its name carries it."""

    symbol: str
    degrees_of_freedom: Expression | None = None  # if it is Student's t


@dataclass(frozen=True)
class Parameter(Named):
    """If it varies, its name means the state in equations, and `value` in initial values and bounds."""

    value: float
    lower: float
    upper: float
    estimate: bool
    log_scale: bool
    varies: bool
    guessed: bool  # the spec gives no value, so `value` only holds its place
    prior: Prior | None = None


@dataclass(frozen=True)
class Polynomial:
    """1 - sign * (a z + b z^2 + ...) in the parameters a, b, ..., whose roots `fit` keeps outside the unit circle."""

    parameters: tuple[str, ...]
    sign: int


@dataclass(frozen=True)
class Chain:
    """A set of regimes, of which one member holds at each time."""

    name: str
    members: tuple[str, ...]
    transition: tuple[tuple[Expression, ...], ...]  # row: from; column: to
    initial: tuple[Expression, ...] | None
    peers: tuple[str, ...]  # the names of all the model's chains

    @property
    def indicators(self) -> list[str]:
        return [with_index(self.name, (member,)) for member in self.members]

    @functools.cached_property
    def lagged(self) -> str | None:
        """The other chain that it only repeats, a step later."""
        source = split_index(getattr(self.transition[0][0], "name", ""))[0]
        wanted = [with_index(source, (member,)) for member in self.members]
        repeats = all([getattr(each, "name", "") for each in row] == wanted for row in self.transition)
        return source if repeats and source != self.name and source in self.peers else None


@dataclass(frozen=True)
class Control(Named):
    lower: float
    upper: float
    guess: float
    guessed: bool  # whether the spec gives the guess
    constant: bool = False
    # A `min` and a `max` that depend on t or inputs. For such a side, the number above is infinite.
    moving_bounds: tuple[Expression | None, Expression | None] = (None, None)


@dataclass(frozen=True)
class Observation(Named):
    equals: Expression
    angle: bool
    distribution: Distribution
    shape: Expression | None  # the degrees of freedom or the dispersion


@dataclass(frozen=True)
class Constraint:
    """Holds where `excess` is at most zero, or exactly zero for an equality."""

    text: str
    excess: Expression
    equality: bool
    price: Expression | None = None  # of a unit of excess, if it is soft


@dataclass(frozen=True)
class Goal:
    name: str
    maximize: bool
    running: Expression
    terminal: Expression


@dataclass(frozen=True)
class Objective:
    maximize: bool
    running: Expression
    terminal: Expression
    constraints: tuple[Constraint, ...]
    final: tuple[Constraint, ...]
    free_end: bool
    against: tuple[Goal, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A checked, immutable model, made by `ssm.load`.

    Its `name`, `description` and `source` are public; its other attributes may change between releases.
    A notebook displays it as its equations.
    """

    name: str
    description: str
    source: str
    time: Time
    space: Space | None
    states: tuple[State, ...]
    parameters: tuple[Parameter, ...]
    inputs: tuple[str, ...]
    controls: tuple[Control, ...]
    definitions: Mapping[str, Expression]  # each after those that it uses
    dynamics: Mapping[str, Expression]  # in the order of `states`
    jumps: Mapping[str, Expression]  # added to states at each row, after its observations
    jump_inputs: tuple[str, ...]  # those that only jumps read, which are 0 unless a row gives them
    observations: tuple[Observation, ...]
    process_variance: Covariances
    observation_variance: Covariances
    shocks: tuple[Shock, ...]
    shock_variance: Covariances
    initial_covariance: Covariances
    objective: Objective | None
    data: DataSection
    options: Mapping[str, Mapping[str, Any]]  # by verb, as far as the spec sets them
    polynomials: tuple[Polynomial, ...]
    document: Document
    expansion: Expansion
    regimes: tuple[Chain, ...] = ()

    def __repr__(self) -> str:
        states, observations = ", ".join(self.state_names), ", ".join(self.observation_names)
        return f"<ssm.Model {self.name}: states {states}; observations {observations or 'none'}>"

    def _repr_html_(self) -> str:
        """A notebook displays the equations."""
        from ssm.spec.display import model_html

        return str(model_html(self))

    @property
    def state_names(self) -> list[str]:
        return [state.name for state in self.states]

    @property
    def observation_names(self) -> list[str]:
        return [observation.name for observation in self.observations]

    @property
    def parameter_names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def control_names(self) -> list[str]:
        return [control.name for control in self.controls]

    @property
    def signal_names(self) -> list[str]:
        """What drives the model from outside: the inputs, then the controls."""
        return [*self.inputs, *self.control_names]

    def in_parts(self, parts: int) -> "Model":
        return self if parts == self.time.parts else replace(self, time=replace(self.time, parts=parts))

    @property
    def crosses_gaps(self) -> bool:
        """Whether one step leads from each row to the next. Regimes can switch only between steps of `time.step`."""
        return self.time.adaptive and not self.regimes

    @property
    def stamped(self) -> bool:
        """Whether a row's own t follows its signals. A continuous step tells from it if it starts with the jumps."""
        return bool(self.jumps) and self.time.continuous

    @property
    def held_names(self) -> list[str]:
        """The signals that keep their value from one row to the next."""
        return [name for name in self.signal_names if name not in self.jump_inputs]

    @property
    def shock_symbols(self) -> list[str]:
        """Names in the equations that are zero in a run without noise."""
        return [shock.symbol for shock in self.shocks]

    @functools.cached_property
    def indicators(self) -> list[str]:
        """The last parameters. Each is 1 while its regime holds, and else 0."""
        return [name for chain in self.regimes for name in chain.indicators]

    @property
    def values(self) -> list[float]:
        return [parameter.value for parameter in self.parameters]

    @property
    def estimated(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.estimate]

    @functools.cached_property
    def equations_key(self) -> str:
        """Equal for models that differ only in parameter values, data and options."""
        content = {key: v for key, v in self.expansion.content.items() if key not in (*VERBS, "data")}
        content["parameters"] = [
            [name, {k: v for k, v in entry.items() if k not in ("value", "prior")} if isinstance(entry, dict) else {}]
            for name, entry in (content.get("parameters") or {}).items()
        ]
        return json.dumps(content)
