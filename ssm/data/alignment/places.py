"""Where measurements lie in a model's space."""

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.data.alignment.clock import TOLERANCE
from ssm.spec.model import Model
from ssm.system.equations import grid


def off_node_places(model: Model, x: Floats) -> Floats | None:
    """The distinct places of measurement, or None if all are nodes."""
    assert model.space is not None
    nodes = grid(model.space)
    position = (x - nodes[0]) / (nodes[1] - nodes[0])
    return None if np.abs(position - np.rint(position)).max() < 1e-6 else np.unique(np.clip(x, nodes[0], nodes[-1]))


def outside(model: Model, x: Floats) -> Integers:
    assert model.space is not None
    slack = TOLERANCE * (model.space.end - model.space.start)
    return np.flatnonzero(~((x >= model.space.start - slack) & (x <= model.space.end + slack)))


def nearest(sorted_values: Floats, values: Floats) -> Integers:
    return np.searchsorted((sorted_values[1:] + sorted_values[:-1]) / 2, values)
