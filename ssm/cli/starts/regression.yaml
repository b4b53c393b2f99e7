format: 1
description: A regression with ARMA errors
inputs: [x]  # the regressors, which are columns of the data
components:
  error: {kind: arima, order: [1, 0, 1]}
parameters:
  intercept: {estimate: true}
  slope: {estimate: true}  # with `value` and `varies: walk`, it would drift
observations:  # each reads the data column of its name
  y: intercept + slope * x + error
