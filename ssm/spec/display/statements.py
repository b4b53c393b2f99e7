"""What a spec says, as groups of equations. They follow the spec as written, before its sets and lags are expanded."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from ssm.spec.display.mathml import (
    PRODUCT,
    Formula,
    Typesetter,
    applied,
    commas,
    fenced,
    number,
    sign,
    tag,
    upright,
    words,
)
from ssm.spec.expansion.draft import is_entry
from ssm.spec.grammar.expressions import names_in
from ssm.spec.grammar.names import split_call, split_index, split_names, with_index
from ssm.spec.model import Model
from ssm.spec.schema import BARE_KEYS

_MOST_ROWS = 60
_SHORT = 20  # characters of a row that fits a narrow column
_KINDS = {"level": "random walk", "trend": "local linear trend"}
_NOISES = {"process_variance": "η", "observation_variance": "ε"}
_THIN = Markup('<mspace width="0.15em"></mspace>')
_GAP = Markup('<mspace width="1em"></mspace>')


@dataclass(frozen=True)
class Row:
    terms: Sequence[Markup]
    remark: str = ""


@dataclass(frozen=True)
class Group:
    title: str
    rows: Sequence[Row]
    remark: str = ""

    @property
    def shown(self) -> Sequence[Row]:
        return self.rows[:_MOST_ROWS]

    @property
    def in_columns(self) -> bool:
        lengths = (len(Markup().join(row.terms).striptags()) + len(row.remark) for row in self.shown)
        return len(self.rows) > 4 and max(lengths) <= _SHORT


class Statements:
    def __init__(self, model: Model) -> None:
        self.model, self.content, self.continuous = model, model.document.content, model.time.continuous
        moving = {*model.state_names, *model.signal_names, *model.shock_symbols, *(s.name for s in model.shocks)}
        moving -= {control.name for control in model.controls if control.constant}
        for name, expression in model.definitions.items():
            if not {*moving, "t"}.isdisjoint(names_in(expression)):
                moving.add(name)
        self.declared = {_family(name) for name in (*moving, *model.parameter_names, *model.definitions)}
        self.timed = Typesetter(set() if self.continuous else set(map(_family, moving)), self.declared)
        self.plain = Typesetter((), self.declared)
        self.noisy = {
            section: {_family(name) for key in self._section(section) for name in split_names(key)}
            for section in _NOISES
        }

    def groups(self) -> list[Group]:
        time = self.model.time
        clock = f"continuous time, by the scheme {time.scheme}" if self.continuous else "discrete time"
        clock += (f", step {time.step:g}" if time.step != 1 else "") + (f", unit: {time.unit}" if time.unit else "")
        rate = "in the dynamics it is white, and its variance is per unit of time" if self.continuous else ""
        jumps = [
            Row([self.timed.name(key), *self._value(value).within(PRODUCT).after(self._plus(key))])
            for key, value in self._section("jumps").items()
        ]
        return [
            Group("Sets", [*self._sets()]),
            Group("Regimes", [*self._regimes()], "a Markov chain, from row to column"),
            Group("Components", [*self._components()]),
            Group("Dynamics", [*self._dynamics()], clock),
            Group("Jumps", jumps, "at each row, after its observations"),
            Group("Definitions", [self._equal(self.timed.name(k), v) for k, v in self._section("definitions").items()]),
            Group("Observations", [*self._observations()]),
            Group("Noise", [*self._noise()], rate if self.model.process_variance or self.model.shocks else ""),
            Group("Objective", [*self._objective()]),
            Group("Controls", [self._bounded(key, entry) for key, entry in self._entries("controls")]),
            Group("Inputs", [Row([self.timed.name(name)]) for name in self.content.get("inputs") or ()]),
            Group("Start", [*self._start()]),
            Group("Parameters", [self._parameter(key, entry) for key, entry in self._entries("parameters")]),
        ]

    def _section(self, name: str) -> dict[str, Any]:
        return dict(self.content.get(name) or {})

    def _entries(self, section: str) -> Iterator[tuple[str, dict[str, Any]]]:
        for key, value in self._section(section).items():
            fields = value if is_entry(section, key, value) else {BARE_KEYS.get(section, ""): value}
            yield key, {name: each for name, each in fields.items() if each is not None}

    def _value(self, value: Any) -> Formula:
        return self.timed.value(value)

    def _equal(self, left: Markup, value: Any, remark: str = "") -> Row:
        return Row([left, *self._value(value).after(sign("="))], remark)

    def _plus(self, key: str) -> Markup:
        return sign("←") + self.timed.name(key) + sign("+")

    def _sets(self) -> Iterator[Row]:
        for name, members in self._section("sets").items():
            size = members.get("size") if isinstance(members, dict) else members
            cyclic = isinstance(members, dict) and members.get("cyclic")
            members = list(range(1, size + 1)) if isinstance(size, int) and size < 4 else members
            if isinstance(members, list):
                terms = Typesetter.listed(map(words, members), len(members), "{}")
            elif isinstance(size, str) and size in self._section("sets"):
                yield Row([self.plain.name(name)], f"runs over the same members as {size}")
                continue
            else:
                terms = Typesetter.listed([number(1), tag("mi", "…"), self.plain.formula(size).whole], 3, "{}")
            yield Row([self.plain.name(name), *terms.after(sign("∈"))], "on a ring" if cyclic else "")
        if space := self.model.space:
            interval = fenced(commas([number(space.start), number(space.end)]), "[]")
            yield Row([tag("mi", "x") + sign("∈") + interval], f"at {space.nodes} nodes")

    def _regimes(self) -> Iterator[Row]:
        for name, entry in self._section("regimes").items():
            left, entry = applied("P", self.plain.name(name)), entry or {}
            yield self._equal(left, entry["transition"]) if entry.get("transition") else Row([left], "is estimated")
            if entry.get("initial"):
                yield self._equal(applied("P", self.plain.name(name, number(0))), entry["initial"])

    def _components(self) -> Iterator[Row]:
        for name, entry in self._section("components").items():
            keys = {k: v for k, v in entry.items() if v is not None} if isinstance(entry, dict) else {"kind": entry}
            law = tag("mi", _KINDS.get(str(keys.get("kind")), str(keys.get("kind", "")).replace("arima", "ARIMA")))
            for key in ("order", "seasonal"):
                law += self.plain.value(keys[key]).whole if key in keys else Markup()
            own = [key for key in keys if key not in ("kind", "order", "seasonal", "unit", "description")]
            settings = [_GAP + words(key) + sign("=") + self._value(keys[key]).whole for key in own]
            yield Row([self.timed.name(name), sign("∼") + law, *settings], _described(keys))

    def _dynamics(self) -> Iterator[Row]:
        equations = self._section("dynamics")
        for key, entry in self._entries("parameters"):
            if entry.get("varies"):
                slope = f"v_{key}" if entry["varies"] == "trend" else ""
                kept = [[] if self.continuous else [name] for name in (key, slope)]
                equations[key] = " + ".join(kept[0] + [slope] * bool(slope))
                equations |= {slope: "".join(kept[1])} if slope else {}
        for key, value in equations.items():
            if self.continuous:
                d = upright("∂" if self.model.space else "d")
                left = tag("mfrac", tag("mrow", d, _THIN, self.plain.name(key)), tag("mrow", d, tag("mi", "t")))
            else:
                left = self.plain.name(key, tag("mrow", tag("mi", "t"), tag("mo", "+"), tag("mn", 1)))
            noise = [self._error("process_variance", key)] * (_family(key) in self.noisy["process_variance"])
            terms = [*self._value(value).terms, *(sign("+") + each for each in noise)] if value != "" else noise
            yield Row([left, *Formula(terms or [number(0)]).after(sign("="))])

    def _error(self, section: str, key: str) -> Markup:
        """The noise of a state or an observation, which has that name as its subscript."""
        below = [self.plain.name(key), *([] if self.continuous else [tag("mi", "t")])]
        return tag("msub", tag("mi", _NOISES[section]), commas(below))

    def _observations(self) -> Iterator[Row]:
        for key, entry in self._entries("observations"):
            # Observations have names of their own, so `k: k` is not k = k.
            mark = words("obs") if _family(key) in self.declared else None
            left = self.plain.name(key, None if self.continuous else tag("mi", "t"), mark)
            law, mean = entry.get("distribution", "normal"), self._value(entry.get("equals", "…"))
            noisy, error = _family(key) in self.noisy["observation_variance"], self._error("observation_variance", key)
            if law in ("poisson", "negative-binomial"):
                size = [words("dispersion") + sign("=") + self._value(entry.get("dispersion")).whole]
                name, more = ("Poisson", []) if law == "poisson" else ("NegativeBinomial", size)
                terms = [sign("∼") + applied(name, mean.whole, *more)]
            elif law == "lognormal" and noisy:
                terms = [*mean.within(PRODUCT).after(sign("=")), tag("mo", "⋅") + applied("exp", error)]
            else:
                terms = [*mean.after(sign("=")), *[sign("+") + error] * noisy]
            yield Row([left, *terms], _described(entry, _tails(entry), "an angle" if entry.get("angle") else ""))

    def _noise(self) -> Iterator[Row]:
        heavy = {_family(key) for key, entry in self._entries("observations") if _tails(entry)}
        for key, entry in self._entries("shocks"):
            left = _moment([self.timed.name(name) for name in split_names(key)], bool(_tails(entry)))
            yield self._equal(left, entry.get("variance", "…"), _described(entry, _tails(entry)))
        for section in _NOISES:
            for key, value in self._section(section).items():
                scale = section == "observation_variance" and _family(key) in heavy
                yield self._equal(
                    _moment([self._error(section, self._whole(n)) for n in split_names(key)], scale), value
                )

    def _whole(self, key: str) -> str:
        """A family's bare name, with the sets that it stands for."""
        axes = self.model.expansion.axes.get(key, ())
        observed = [name for name in self._section("observations") if _family(name) == key]
        return with_index(key, axes) if axes else observed[0] if len(observed) == 1 else key

    def _objective(self) -> Iterator[Row]:
        objective = self._section("objective")
        if not objective:
            return
        end = tag("mi", "∞") if self.model.time.infinite else tag("msub", tag("mi", "t"), tag("mi", "end"))
        for name, goal in {"": objective, **(objective.get("against") or {})}.items():
            aim = "maximize" if goal.get("maximize") is not None else "minimize"
            running = self._value(goal.get(aim) or 0).within(PRODUCT)
            if self.continuous:
                start = tag("msub", tag("mi", "t"), tag("mn", 0))
                terms = running.after(tag("msubsup", tag("mo", "∫"), start, end))
                terms[-1] += _THIN + upright("d") + tag("mi", "t")
            else:
                below = tag("mi", "t") if self.model.time.infinite else tag("mrow", tag("mi", "t"), sign("<"), end)
                terms = running.after(tag("munder", tag("mo", "∑"), below))
            if goal.get("terminal"):
                terms.append(sign("+") + tag("msub", fenced(self.plain.value(goal["terminal"]).whole, "[]"), end))
            remark = f"the goal {name}" if name else "the end is free" if objective.get("free_end") else ""
            yield Row([words(aim.replace("ize", "ise")) + _GAP, *terms], remark)
        for constraint in objective.get("constraints") or ():
            yield Row(self._value(constraint).terms, "at all times")
        for constraint, price in (objective.get("soft") or {}).items():
            yield Row(self._value(constraint).terms, f"may be broken, at {price} a unit")
        for constraint in objective.get("final") or ():
            yield Row(self.plain.value(constraint).terms, "at the end")

    def _range(self, name: Markup, entry: dict[str, Any]) -> list[Markup]:
        low, high = (self._value(entry[key]).whole if key in entry else None for key in ("min", "max"))
        if low is not None and high is not None:
            return [low + sign("≤") + name + sign("≤") + high]
        return [name + sign(relation) + each for relation, each in (("≥", low), ("≤", high)) if each is not None]

    def _bounded(self, key: str, entry: dict[str, Any]) -> Row:
        name = self.timed.name(key)
        return Row(self._range(name, entry) or [name], _described(entry, "constant" if entry.get("constant") else ""))

    def _first(self, key: str, mean: Any, variance: Any) -> list[Markup]:
        left = self.plain.name(key) + fenced(tag("msub", tag("mi", "t"), tag("mn", 0)))
        if variance in ("diffuse", "stationary") and variance not in self.declared:
            centred = variance == "stationary" and mean is not None
            return [left, sign("∼") + tag("mi", variance), *([_GAP + self._mean(mean)] if centred else [])]
        if mean is None:
            return [left] if not variance else [applied("Var", left), *self.plain.value(variance).after(sign("="))]
        if not variance:
            return [left, *self.plain.value(mean).after(sign("="))]
        return [left, sign("∼") + applied("N", self.plain.value(mean).whole, self.plain.value(variance).whole)]

    def _mean(self, mean: Any) -> Markup:
        return words("mean") + sign("=") + self.plain.value(mean).whole

    def _start(self) -> Iterator[Row]:
        for key, entry in self._entries("states"):
            bounds = [_GAP + each for each in self._range(self.timed.name(key), entry)]
            edge = entry.get("boundary", "neumann" if self.model.space else "")
            edge = f"at the boundary {edge['dirichlet']}" if isinstance(edge, dict) else edge and f"{edge} boundary"
            remark = _described(entry, edge, "an angle" if entry.get("angle") else "")
            yield Row([*self._first(key, entry.get("initial"), entry.get("variance")), *bounds], remark)
        for key, value in self._section("initial_covariance").items():
            yield Row([_moment([*map(self.plain.name, split_names(key))]), *self.plain.value(value).after(sign("="))])

    def _parameter(self, key: str, entry: dict[str, Any]) -> Row:
        name, estimated = self.plain.name(key), entry.get("estimate", "prior" in entry)
        more = [_GAP + each for each in self._range(name, entry)]
        if entry.get("varies"):
            first = self._first(key, entry.get("value"), entry.get("variance"))
            if entry.get("slope_variance"):
                more.append(_GAP + Markup().join(self._first(f"v_{key}", 0, entry["slope_variance"])))
            return Row(
                [*first, *more], _described(entry, "varies over time", "its start is estimated" * bool(estimated))
            )
        if isinstance(entry.get("prior"), str):
            law, arguments = split_call(entry["prior"])
            terms = [name, sign("∼") + applied(law, *(self.plain.formula(each).whole for each in arguments))]
            return Row([*terms, *more], _described(entry, "a prior"))
        if "prior" in entry:
            return Row([name, *self.plain.value(entry["prior"]).after(sign("∼")), *more], _described(entry, "priors"))
        if "value" not in entry:
            return Row(self._range(name, entry) or [name], _described(entry, "to estimate" if estimated else ""))
        terms = [name, *self.plain.value(entry["value"]).after(sign("="))]
        return Row([*terms, *more], _described(entry, "to estimate, from this start" if estimated else ""))


def _family(name: str) -> str:
    return split_index(name)[0]


def _moment(names: list[Markup], scale: bool = False) -> Markup:
    return applied("Cov" if len(names) > 1 else "Scale²" if scale else "Var", *names)


def _tails(entry: dict[str, Any]) -> str:
    heavy = entry.get("distribution") == "student-t"
    return f"Student's t, degrees of freedom: {entry.get('degrees_of_freedom')}" if heavy else ""


def _described(entry: dict[str, Any], *remarks: str) -> str:
    description, unit = (str(entry.get(key, "")) for key in ("description", "unit"))
    return "; ".join(filter(None, [description, unit and f"in {unit}", *remarks]))
