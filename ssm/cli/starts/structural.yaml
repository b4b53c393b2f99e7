format: 1
description: A trend, a seasonal and a cycle, seen through noise
time: {end: 240}  # only for a run without data
components:  # fit estimates each variance, and the cycle's period and damping, unless they are given here
  level: {kind: trend}
  season: {kind: seasonal, period: 12}
  cycle: {kind: cycle}
parameters:
  noise: {estimate: true}
observations:  # each reads the data column of its name
  y: level + season + cycle
observation_variance: {y: noise}
