format: 1
description: A mean and a variance that switch between two regimes
time: {end: 200}  # only for a run without data
sets: {phase: [boom, bust]}
regimes:
  phase: {transition: [[p, 1 - p], [1 - q, q]]}  # row: from; column: to
parameters:
  p: {estimate: true}
  q: {estimate: true}
  mean[phase]: {estimate: true}
  variance[phase]: {estimate: true}
observations:  # each reads the data column of its name
  y: mean[phase]
observation_variance:
  y: variance[phase]
