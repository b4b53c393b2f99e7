"""The shape of a spec in format 1. Meaning is checked later, when the Model is built."""

import functools
import math
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    create_model,
    model_validator,
)

from ssm.options import VERBS, Moment, options_of

FORMAT = 1
MAX_NODES = 5000
MAX_STATES = 20_000
MAX_REGIMES = 128
Frequency = Literal["year", "quarter", "month", "week", "day"]
TimeUnit = Literal[Frequency, "business day", "hour", "minute", "second", "millisecond", "row"]
Distribution = Literal["normal", "student-t", "poisson", "negative-binomial", "lognormal"]
# What a bare value stands for in each section.
BARE_KEYS = {"states": "initial", "parameters": "value", "observations": "equals", "shocks": "variance"}
# The sections in which a key may be two names.
COVARIANCES = ("process_variance", "observation_variance", "initial_covariance", "shocks")


def _number_or_text(wanted: str, value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, int | float | str) or value != value:
        raise ValueError(f"expected {wanted}")
    return value


def _scalar(wanted: str) -> PlainValidator:
    return PlainValidator(functools.partial(_number_or_text, wanted), json_schema_input_type=float | str)


def _moment(value: object) -> object:
    if isinstance(value, float) and math.isinf(value):
        raise ValueError("expected a finite time")
    return _number_or_text("a number or a date", value)


Formula = Annotated[float | str, _scalar("a number or an expression")]
Time = Annotated[Moment, PlainValidator(_moment, json_schema_input_type=float | str)]
Label = Annotated[
    str, BeforeValidator(lambda v: str(v) if type(v) in (int, float) else v, json_schema_input_type=str | float)
]


def _count(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a whole number")
    if isinstance(value, int | float) and value > MAX_STATES:
        raise ValueError(f"expected a number within the limit of {MAX_STATES:,}")
    return value


_Count = BeforeValidator(_count)


def _numbers(form: str) -> BeforeValidator:
    def check(value: object) -> object:
        if not isinstance(value, list) or len(value) != form.count(",") + 1:
            raise ValueError(f"expected {form}")
        return value

    return BeforeValidator(check)


def _by_member(lists: Any) -> BeforeValidator:
    """Expansion has made lists of whatever the user wrote."""
    return BeforeValidator(lambda value: value, json_schema_input_type=lists | dict[str, Any] | float | str)


class UnknownKey(ValueError):
    def __init__(self, key: str, valid: list[str]) -> None:
        self.key, self.valid = key, valid


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def key_names(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _empty_means_absent(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        if unknown := [key for key in given if key not in cls.key_names()]:
            raise UnknownKey(unknown[0], cls.key_names())
        return {key: value for key, value in given.items() if value is not None}


def _bare(key: str, section: Any) -> BeforeValidator:
    return BeforeValidator(
        lambda value: value if isinstance(value, dict) else {} if value is None else {key: value},
        json_schema_input_type=section | float | str,
    )


class TimeSection(Section):
    kind: Literal["discrete", "continuous"] = "discrete"
    step: Formula = 1
    start: Time | None = None
    end: Time | None = Field(default=None, description="A number, a date, or for control, infinite.")
    scheme: Literal["rk4", "euler", "implicit", "imex", "adaptive"] | None = None
    tolerance: Formula | None = Field(default=None, description="The relative error of an adaptive scheme's steps.")
    unit: TimeUnit | None = None


class Axis(Section):
    start: Formula = Field(alias="from")
    end: Formula = Field(alias="to")
    nodes: int = Field(ge=3, le=MAX_NODES)


class SpaceSection(Section):
    x: Axis


class Dirichlet(Section):
    dirichlet: Formula


class Described(Section):
    unit: Label = ""
    description: Label = ""


class Bounded(Described):
    min: Formula | None = None
    max: Formula | None = None


class StateSection(Bounded):
    initial: Formula | None = Field(None, description="It may be left out if the variance is diffuse or stationary.")
    variance: Formula = Field(0, description="Of the initial state: a number, an expression, diffuse or stationary.")
    angle: bool = False
    boundary: Literal["neumann", "periodic"] | Dirichlet | None = None


class ParameterSection(Bounded):
    value: Formula | None = Field(None, description="It may be left out of a parameter to estimate.")
    estimate: bool = False
    prior: str | None = Field(None, description='Such as "normal(1, 0.5)". It implies `estimate`.')
    scale: Literal["linear", "log"] = "linear"
    varies: Literal["walk", "trend"] | None = None
    variance: Formula | None = None
    slope_variance: Formula | None = None

    @property
    def estimated(self) -> bool:
        return self.estimate if "estimate" in self.model_fields_set else self.prior is not None


class ControlSection(Bounded):
    guess: Formula | None = None
    constant: bool = Field(False, description="One value for the whole horizon.")


class ObservationSection(Described):
    equals: Formula
    angle: bool = False
    distribution: Distribution = "normal"
    degrees_of_freedom: Formula | None = None
    dispersion: Formula | None = None


class ShockSection(Described):
    variance: Formula
    distribution: Literal["normal", "student-t"] = "normal"
    degrees_of_freedom: Formula | None = None


class SetSection(Section):
    size: Annotated[int, _Count] = Field(ge=1, le=MAX_STATES)
    cyclic: bool = False


class FileSection(Section):
    file: str
    column: Label | None = None
    default: float | None = None


_Order = Annotated[int, Field(ge=0, le=MAX_STATES), _Count]
Kind = Literal["level", "trend", "seasonal", "cycle", "arima"]


class ComponentSection(Described):
    kind: Kind
    variance: Formula | None = None
    slope_variance: Formula | None = None
    damping: Formula | None = None
    period: Formula | None = None
    harmonics: Annotated[int, Field(ge=1, le=MAX_STATES), _Count] | None = None
    order: Annotated[list[_Order], _numbers("[p, d, q]")] | None = None
    seasonal: Annotated[list[_Order], _numbers("[P, D, Q, s]")] | None = None


class RegimeSection(Section):
    transition: Annotated[list[list[Formula]], _by_member(list[list[Formula]])] = Field(
        default_factory=list, description="A row for each member that the chain comes from. Left out, it is estimated."
    )
    initial: Annotated[list[Formula], _by_member(list[Formula])] | None = Field(
        None, description="The first probabilities; by default, the stationary ones."
    )


class RootsSection(Section):
    stationary: list[list[str]] = Field(default_factory=list)
    invertible: list[list[str]] = Field(default_factory=list)


class GoalSection(Section):
    minimize: Formula | None = None
    maximize: Formula | None = None
    terminal: Formula = 0


class ObjectiveSection(GoalSection):
    constraints: list[str] = Field(default_factory=list)
    soft: dict[str, Formula] = Field(default_factory=dict, description="Constraints with the price of breaking each.")
    final: list[str] = Field(default_factory=list)
    free_end: bool = False
    against: dict[str, GoalSection] = Field(default_factory=dict, description="Other goals, for a Pareto front.")


Choice = str | int | float | bool


_Cells = str | float | list[str | float]


def _cells(wanted: str, value: object) -> list[object]:
    return [_number_or_text(wanted, each) for each in (value if isinstance(value, list) else [value])]


def _columns(value: object) -> object:
    names = [str(each) for each in _cells("a column's name or position, or a list of them", value)]
    if not names or len(set(names)) < len(names):
        raise ValueError("expected one or more different columns")
    return names if len(names) > 1 else names[0]


def _missing(value: object) -> object:
    wanted = "numbers or text in a list, or such a list for each column"
    if isinstance(value, dict):
        return {str(column): _cells(wanted, each) for column, each in value.items()}
    return _cells(wanted, value)


def _table(value: object) -> object:
    if not isinstance(value, str) and (type(value) is not int or value < 1):
        raise ValueError("expected a table's position, from 1, or the name of a zip's member")
    return value


class DataSection(Section):
    file: str | None = None
    dataset: str | None = None
    time: Annotated[str | list[str], PlainValidator(_columns, json_schema_input_type=_Cells)] | None = None
    where: dict[str, Choice | list[Choice]] = Field(default_factory=dict)
    start: Time | None = Field(default=None, alias="from")
    end: Time | None = Field(default=None, alias="to")
    require: list[Label] = Field(default_factory=list)
    series: Label | None = None
    columns: dict[str, Formula] = Field(default_factory=dict)
    sheet: str | int | None = None
    encoding: Label | None = None
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    missing: Annotated[
        list[float | str] | dict[str, list[float | str]],
        PlainValidator(_missing, json_schema_input_type=_Cells | dict[str, _Cells]),
    ] = Field(default_factory=list)
    frequency: Frequency | None = None
    table: Annotated[int | str, PlainValidator(_table, json_schema_input_type=int | str)] | None = None


def _no_truth_values(value: object) -> object:
    """pydantic would take true for 1."""
    if isinstance(value, bool):
        raise ValueError("expected a number or a name")
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _no_truth_values(each)
    return value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | int | float) else value


@functools.cache
def options_section(verb: str) -> Any:
    fields: dict[str, Any] = {}
    for name, (kind, option) in options_of(verb).items():
        parts: list[Any] = [kind, Field(description=option.help, ge=option.minimum, le=option.maximum)]
        if option.shape == "list":
            parts.append(BeforeValidator(_listed, json_schema_input_type=kind | str | float))
        if kind is not bool:
            parts.append(BeforeValidator(_no_truth_values))
        fields[name] = (Annotated[*parts], option.default)
    return create_model(f"{verb.title()}Section", __base__=Section, **fields)


_Control = Annotated[
    ControlSection,
    BeforeValidator(lambda value: {} if value is None else value, json_schema_input_type=ControlSection | None),
]


class Spec(Section):
    """A state-space model for ssm."""

    format: Literal[1]
    name: Label = ""
    description: Label = ""
    source: Label = ""
    extends: str | None = None
    time: TimeSection = Field(default_factory=TimeSection)
    space: SpaceSection | None = None
    sets: dict[str, list[Label] | int | str | SetSection] = Field(default_factory=dict)
    regimes: dict[str, Annotated[RegimeSection, BeforeValidator(dict, json_schema_input_type=RegimeSection | None)]] = (
        Field(default_factory=dict)
    )
    components: dict[str, ComponentSection | Kind] = Field(default_factory=dict)
    states: dict[str, Annotated[StateSection, _bare("initial", StateSection)]] = Field(default_factory=dict)
    parameters: dict[str, Annotated[ParameterSection, _bare("value", ParameterSection)]] = Field(default_factory=dict)
    inputs: list[str] = Field(default_factory=list)
    controls: dict[str, _Control] = Field(default_factory=dict)
    shocks: dict[str, Annotated[ShockSection, _bare("variance", ShockSection)]] = Field(default_factory=dict)
    definitions: dict[str, Formula] = Field(default_factory=dict)
    dynamics: dict[str, Formula] = Field(default_factory=dict)
    jumps: dict[str, Formula] = Field(default_factory=dict)
    observations: dict[str, Annotated[ObservationSection, _bare("equals", ObservationSection)]] = Field(
        default_factory=dict
    )
    process_variance: dict[str, Formula] = Field(default_factory=dict)
    observation_variance: dict[str, Formula] = Field(default_factory=dict)
    initial_covariance: dict[str, Formula] = Field(default_factory=dict)
    roots: RootsSection = Field(default_factory=RootsSection)
    objective: ObjectiveSection | None = None
    data: DataSection = Field(default_factory=DataSection)
    # Each is checked against `options_section` when present, which spares building all six.
    simulate: Any = None
    filter: Any = None
    fit: Any = None
    sample: Any = None
    observability: Any = None
    control: Any = None
    invert: Any = None


def json_schema() -> dict[str, Any]:
    """The schema that editors use to complete and check a spec."""
    sections: dict[str, Any] = {verb: (options_section(verb) | None, None) for verb in VERBS}
    whole = create_model("Spec", __base__=Spec, __doc__=Spec.__doc__, **sections)
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **whole.model_json_schema()}
    # Any value of a family may be a list, a mapping by member or a file, whose shape only the sets can tell.
    for section in (*schema["properties"].values(), schema["$defs"]["DataSection"]["properties"]["columns"]):
        if "additionalProperties" in section:
            section["patternProperties"] = {r"\[.+\]": True}
    # A spec that extends another may leave anything out, and set any entry to null.
    partial = {"required": ["extends"], "propertyNames": {"enum": Spec.key_names()}}
    complete = {key: schema.pop(key) for key in ("properties", "required", "additionalProperties")}
    # Only an entry that describes a component's own state or parameter, or a lag, may lack all of these keys.
    needs = {"states": ("initial", "variance"), "parameters": ("value", "estimate", "prior")}
    whole_entries = {
        section: {
            "patternProperties": {r"\[|\(": True},
            "additionalProperties": {"anyOf": [{"required": [key]} for key in keys]},
        }
        for section, keys in needs.items()
    }
    complete["anyOf"] = [{"required": ["components"]}, {"properties": whole_entries}]
    return {**schema, "anyOf": [complete, partial]}
