format: 1
name: cobb-douglas
description: A constant production function, from indexes of production P, labour L and capital C; needs --data
extends: solow-9.yaml
# A walk without process variance is a constant that the filter learns.
parameters:
  A: {varies: walk, variance: 1e-2, slope_variance: null}
  alpha: {varies: walk, variance: 0.25, slope_variance: null}
observations: {s: null, w: null}
process_variance: {k: 1e-2, A: null, v_A: null, alpha: null, v_alpha: null}
observation_variance: {s: null, w: null, y: 3e-3}
data:
  time: year
  columns: {k: C / L, y: P / L}
