"""Values that an observation's distribution cannot give."""

import numpy as np

from ssm.data.table import Table
from ssm.errors import DataError, quote
from ssm.spec.model import Model


def check_support(model: Model, table: Table) -> None:
    for each in model.observations:
        values = table.columns.get(each.name)
        if values is None or each.distribution in ("normal", "student-t"):
            continue
        positive = each.distribution == "lognormal"
        for row in np.flatnonzero(values <= 0 if positive else (values < 0) | (values % 1 > 0))[:1]:
            needs = "above zero" if positive else "a whole number, zero or more"
            cause = f"{quote(each.name)} is {values[row]:g}, but a {each.distribution} observation must be {needs}."
            raise DataError(f"{table.place(int(row))}: {cause}")
