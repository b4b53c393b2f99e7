"""Fuzz target: any text, as a state's dynamics or a column's recipe, can be computed or is an ssm.Error."""

import contextlib
import re

import numpy as np
import pandas as pd

import ssm
from ssm.data.prepare import prepare
from ssm.data.request import Request
from ssm.spec.grammar.expressions import COLUMN_FUNCTIONS
from ssm.spec.schema import DataSection
from ssm.system.evaluation import evaluate
from ssm.system.system import system_of

SEEDS = [
    text.encode()
    for text in (
        "a * k^2 - b / (1 + exp(-k)) + u",
        "where(0 < k <= 1, sqrt(k), -abs(k)) ** -1.5e-3",
        "min(a, b, max(k, 2.)) * atan2(k, .5) + log1p(t * dt) - pi",
        "−k × δ ÷ 3 + (a ≠ b)",
        "diff(log(`a`)) / first(lag(b))",
    )
]
WORD = re.compile(rb"[\w.]+|[^\w\s]")
WORDS = [
    *(f"{name}({arguments})" for name in COLUMN_FUNCTIONS for arguments in ("k", "0", "a, b")),
    *re.split(" ", "+ - * / ^ ** < >= == != , ( ) ` ≤ − a k δ t pi 0 -1 0.5 1e308 1e-320 9^9 (k-k) (1/k) laplacian(k)"),
]
_FRAME = pd.DataFrame({"t": [1, 2, 4], **{name: [0.5, np.nan, -2] for name in "abk"}})


def check(data: bytes) -> None:
    text = data.decode(errors="surrogateescape")
    spec = {
        "format": 1,
        "parameters": {"a": 2, "b": -1, "δ": 0},
        "inputs": ["u"],
        "states": {"k": 1},
        "dynamics": {"k": text},
    }
    with contextlib.suppress(ssm.Error):
        model = ssm.load(spec)
        evaluate(system_of(model).linearised_step, np.ones(len(model.states)), ([1.0], model.values, [0.0, 1.0]))
    if "\ufffd" not in data.decode(errors="replace"):
        with contextlib.suppress(ssm.Error):
            section = DataSection(columns={"y": text})
            table = prepare(_FRAME, Request(section, ["y"]))
            assert not np.isinf(table.columns["y"]).any()
