format: 1
description: An ARMA(2,1) around a mean
time: {end: 200}  # only for a run without data
components:
  noise: {kind: arima, order: [2, 0, 1]}  # fit estimates noise_ar1, noise_ar2, noise_ma1 and noise_variance
parameters:
  mean: {estimate: true}
observations:  # each reads the data column of its name
  y: mean + noise
