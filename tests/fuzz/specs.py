"""Fuzz target: any bytes, as a spec file, give an ssm.Error or a model that an archive can hold."""

import contextlib
import re
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import ssm
from ssm import limits
from ssm.spec import loading
from ssm.spec.yaml_text import write_yaml
from ssm.verbs.check import check as check_model

_SMALL = """\
format: 1
time: {kind: continuous, step: 0.5, start: 0, end: 2, scheme: implicit, unit: day}
parameters:
  a: &free {value: 0.5, estimate: true, min: 0, max: 1, scale: log}
  b: *free
  c: {value: 1, varies: trend, variance: diffuse, slope_variance: a}
states: {k: {initial: b, variance: 1, min: -1, angle: false}}
controls: {u: {min: 0, max: 1, guess: a}}
definitions: {d: c * k}
dynamics: {k: u - d}
observations:
  y: k
  z: {equals: 'exp(k)', distribution: student-t, degrees_of_freedom: 4}
process_variance: {k: 1, c: 1, "k, c": 0.1}
observation_variance: {y: a}
objective: {minimize: u^2, terminal: k, constraints: ["0 <= k <= 2"], final: [k == 1], free_end: false}
simulate: {runs: 2, times: [1, 2], seed: 1}
control: {method: lqr, A: [[1]], about: {k: 0}}
"""
_SPATIAL = """\
format: 1
description: |
  Two
  lines
time: {kind: continuous, step: 0.01, end: 0.1, scheme: imex}
space:
  x: {from: 0, to: 1, nodes: 4}
states:
  h: {initial: sin(x), boundary: {dirichlet: t}}
dynamics:
  h: laplacian(h)
observations: {h: h}
simulate: {places: [0.4], noise: false}
"""
_EXTENDING = """\
%YAML 1.2
---
extends: nile
parameters: {flow_variance: 2}
data: {from: 1900, to: 1910, where: {year: [1901, 1903]}, require: [volume], columns: {volume: diff(volume)}}
filter: {method: ukf, until: [1902], horizon: 1, observe: null}
"""
SEEDS = [*(text.encode() for text in (_SMALL, _SPATIAL, _EXTENDING)), "format: 1\r\nname: é".encode("utf-16")]
WORD = re.compile(rb'"[^"\n]*"|\{[^{}\n]*\}|\[[^][\n]*\]|[\w.-]+')
WORDS = re.split(
    " ",
    "null true [] {} [[]] [null] [a,a] {k:} '' 0 -1 3 1e308 -1e308 1e-320 .inf -.inf .nan 99999999999999999999 1/0 "
    "2001-02-30 2001Q1 a k x t dt pi v_c diffuse walk periodic euler rk4 discrete poisson lognormal year pf enkf numba "
    '*free &free << ? !!str | >- --- "\\0" "\\x85" "\\U0001F600" "\\e" “k” \t \u2028 \ufeff name unit min max value '
    "initial inputs extends series time dataset file fit invert observability at space start end maximize pwt91",
)


def check(data: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "model.yaml")
        path.write_bytes(data)
        # Whatever path an input names, only its own file and the bundled ones are read.
        known = {str(path): path, "model.yaml": path, **loading.bundled_specs()}
        with mock.patch.object(loading, "_find", lambda name, *_, **__: known.get(name)):
            try:
                model = ssm.load(path)
            except ssm.Error:
                return
    content = model.document.content
    try:
        assert loading.load_text(write_yaml(content), "stored").document.content == content
    except ssm.Error as fault:
        raise AssertionError("the stored spec does not load") from fault
    if not model.data.file:
        small = mock.patch.object(limits, "available_memory", return_value=1e8)
        with small, contextlib.suppress(ssm.Error), warnings.catch_warnings(action="ignore"):
            check_model(model)
