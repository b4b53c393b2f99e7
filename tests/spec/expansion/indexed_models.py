"""Specs with sets that several tests use, and their paths by hand."""

import numpy as np

import ssm

FLOW = np.array([[0, 0.1, 0], [0.05, 0, 0.2], [0, 0.3, 0]])
REGIONS = """\
format: 1
time: {end: 10}
sets:
  region: [north, south, east]
  other: region
parameters:
  saving[region]: {value: 0.2, estimate: true, min: 0, max: 1}
  flow[region,other]: [[0, 0.1, 0], [0.05, 0, 0.2], [0, 0.3, 0]]
states:
  k[region]: {initial: [1, 2, 3], variance: 0.1}
dynamics:
  k[region]: 0.95 * k[region] + saving[region] * k[region]^0.3 + sum(other, flow[region,other] * (k[other] - k[region]))
observations:
  output[region]: k[region]^0.3
process_variance: {k: 1e-4}
observation_variance:
  output[region]: 1e-4
"""
MATRIX = "[[0, 0.1, 0], [0.05, 0, 0.2], [0, 0.3, 0]]"
LORENZ = """\
format: 1
time: {kind: continuous, step: 0.01, end: 1}
sets:
  i: {size: 40, cyclic: true}
states:
  x[i]: 8
  x[20]: 8.01
dynamics:
  x[i]: (x[i+1] - x[i-2]) * x[i-1] - x[i] + 8
"""


def path_of(model, **options):
    return ssm.simulate(model, noise=False, **options)["states"].values


def regional_path(saving=0.2, flow=FLOW):
    path = [np.array([1.0, 2, 3])]
    for _ in range(10):
        k = path[-1]
        path.append(0.95 * k + saving * k**0.3 + flow @ k - flow.sum(axis=1) * k)
    return path


def values_of(model):
    return dict(zip(model.parameter_names, model.values, strict=True))
