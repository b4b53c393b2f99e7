format: 1
description: A vector autoregression with two lags
time: {end: 200}  # only for a run without data
sets: {i: [output, prices], j: i, p: 2}
parameters:
  constant[i]: {estimate: true}
  a[p,i,j]: {estimate: true}  # the effect on i of j, p steps earlier
  cov[i,j]: {estimate: true}
shocks: {"e[i], e[j]": "cov[i,j]"}
states: {"x[i]": {variance: stationary}}
dynamics:
  x[i]: constant[i] + sum(p, j, a[p,i,j] * lag(x[j], p - 1)) + e[i]
observations: {"y[i]": "x[i]"}  # these read the columns y[output] and y[prices]
