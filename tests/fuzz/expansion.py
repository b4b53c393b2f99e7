"""Fuzz target: a spec that needs expanding gives an ssm.Error, or expands to a spec with the same model."""

import contextlib
import os
import re
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import ssm
from ssm.spec import loading
from ssm.spec.building import with_parameters
from ssm.spec.expansion import draft, files
from ssm.spec.yaml_text import write_yaml

_SETS = """\
format: 1
sets: {r: [a, b, c], o: r, i: {size: 3, cyclic: true}, j: 2, k: j}
parameters:
  s[r]: {value: {a: 0.1, b: 0.2, c: 0.3}, estimate: true, min: 0}
  s[b]: 0.4
  f[r,o]: {file: table.csv, default: 0}
  m[j,k]: [[1, 0.5], [0.5, 1]]
inputs: ["u[r]"]
controls: {"v[j]": {min: -j}}
shocks:
  e[j], e[k]: m[j,k]
states:
  x[r]: [1, 2, 3]
  z[i,j]: {initial: i * j, variance: 1}
  lag(x[r], 2): 0
definitions:
  d[r]: sum(o, f[r,o] * (o != r) * x[o])
dynamics:
  x[r]: s[r] * lag(x[r], 2) + d[r] + u[r]
  z[i,j]: z[i-1,j] + where(j > 1, z[i,j-1], 0) + z[i,min(j+1, 2)] + v[j] + lag(e[j])
observations:
  y[r]: x[r]
process_variance: {x: 1, "z[i,1], z[i+1,1]": 0}
objective: {minimize: "sum(j, v[j]^2)", constraints: ["x[r] <= 1"]}
data: {columns: {"y[r]": log(r), u: "w[r]"}}
filter: {observe: [y]}
---
,a,b,c
a,0,1,
b,2,0,3
"""
_COMPONENTS = """\
format: 1
time: {kind: discrete}
sets: {r: [a, b]}
components:
  l[r]: {kind: trend, damping: 0.9, slope_variance: [0, q]}
  s: {kind: seasonal, period: 4, variance: 0}
  h: {kind: seasonal, period: 6, harmonics: 3}
  c: cycle
  n: {kind: arima, order: [1, 1, 1], seasonal: [1, 0, 1, 2]}
parameters:
  q: {estimate: true}
  p: {value: 1, varies: trend}
  n_ar1: {max: 0.5}
  l_variance[a]: 2
states: {c: {initial: 1}}
observations:
  y[r]: l[r] + s + h + lag(c, 2) + n + lag(p)
roots: {stationary: [[q]]}
"""
_REGIMES = """\
format: 1
sets: {r: [a, b], o: [a, b], j: 2}
regimes:
  r: {transition: [[q, 1 - q], [0.5, 0.5]], initial: [1, 0]}
  o: {}
parameters:
  q: {value: 0.9, estimate: true}
  m[r]: [1, -1]
  v[o]: {estimate: true}
inputs: [u]
states: {x: {variance: diffuse}}
dynamics:
  x: x + m[r] - sum(j, lag(m[r], j)) + (o == a)
jumps: {x: u}
observations: {y: x}
observation_variance:
  y: v[o]
"""
SEEDS = [text.encode() for text in (_SETS, _COMPONENTS, _REGIMES)]
WORD = re.compile(rb"\{[^{}\n]*\}|\[[^][\n]*\]|[\w.]+|[-+*<>]")
WORDS = re.split(
    " ",
    "null true [] {} [[]] [null] [a,a] [1,2] [[1],[2]] {a:\t1} {a:\t{}} {file:\t1} "
    "{numbers:\t1} '' 0 -1 2 3 0.5 1e9 1e308 "
    ".inf .nan 99999999999999999999 1/0 a b r o i j k t x z e u y s q pi "
    "[r] [a] [i] [i+1] [i-9] [i,j] [r,o] [i,i] [j/0] "
    "[x[i]] [1] [0] [,] [t-1] sum lag where sum(i,i) lag(x) lag(q) `a` `x[a]` == < level trend seasonal cycle arima "
    "continuous stationary diffuse file column default size cyclic value estimate order period unit sets components "
    "regimes transition initial jumps states inputs data columns roots space objective l_slope n_ma1 s_shock x_lag1",
)
# Low limits keep each input quick.
_LIMITS = {"entries": 2000, "terms": 20_000, "states": 200}


def check(data: bytes) -> None:
    """What follows a line of dashes is the one file of values, whatever name the spec gives."""
    spec, _, table = data.partition(b"\n---\n")
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        path, values = Path(folder, "model.yaml"), Path(folder, "table.csv")
        path.write_bytes(spec)
        values.write_bytes(table)
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        stack.enter_context(mock.patch.dict(draft._LIMITS, _LIMITS))
        stack.enter_context(mock.patch.object(loading, "_find", lambda name, *_, **__: {str(path): path}.get(name)))
        paths = mock.Mock(wraps=os.path, abspath=lambda _: str(values))
        stack.enter_context(mock.patch.object(files, "os", mock.Mock(path=paths)))
        try:
            model = ssm.load(path)
        except ssm.Error:
            return
    try:
        for content in (model.document.content, model.expansion.content):
            again = loading.load_text(write_yaml(content), "stored")
            assert set(again.state_names) == set(model.state_names)
            assert set(again.parameters) == set(model.parameters)
            assert again.dynamics == model.dynamics
        given = dict(zip(model.parameter_names, model.values, strict=True))
        changed = with_parameters(model, {name: given[name] for name in given if name not in model.indicators})
        assert dict(zip(changed.parameter_names, changed.values, strict=True)) == given
    except ssm.Error as fault:
        raise AssertionError("the stored, expanded or reset spec does not load") from fault
