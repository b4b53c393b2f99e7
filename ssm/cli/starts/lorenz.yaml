format: 1
description: Lorenz's 1996 model, forty chaotic states on a ring
time: {kind: continuous, step: 0.05, end: 10}
sets: {i: {size: 40, cyclic: true}}
parameters: {forcing: {value: 8, estimate: true}}
states:
  x[i]: {initial: 8, variance: 0.01}
dynamics:
  x[i]: (x[i+1] - x[i-2]) * x[i-1] - x[i] + forcing
observations: {"y[i]": "x[i]"}
process_variance: {x: 0.01}
observation_variance: {y: 1}
filter: {method: enkf, particles: 200}
