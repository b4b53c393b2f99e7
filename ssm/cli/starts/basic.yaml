format: 1
description: A level that drifts back to its mean, seen through noise
time: {kind: discrete, step: 1, end: 100}  # for derivatives under dynamics: kind: continuous, scheme: adaptive
parameters:
  persistence: {value: 0.9, estimate: true, min: -1, max: 1}
  mean: {value: 10, estimate: true}
  shock: {value: 1, estimate: true, min: 0}
  noise: {value: 0.5, estimate: true, min: 0}
states:
  level: {initial: mean, variance: 100}
dynamics:  # each state's next value
  level: mean + persistence * (level - mean)
observations:  # each reads the data column of its name
  y: level
process_variance: {level: shock}
observation_variance: {y: noise}
# data: {file: data.csv, time: year}
