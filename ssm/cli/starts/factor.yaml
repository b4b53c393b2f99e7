format: 1
description: Several series that share one dynamic factor
time: {end: 200}  # only for a run without data
sets: {series: [output, spending, investment]}
components:
  factor: {kind: arima, order: [2, 0, 0], variance: 1}
parameters:
  mean[series]: {estimate: true}
  loading[series]: {estimate: true}
  noise[series]: {estimate: true}
observations:  # these read the columns y[output] and so on
  y[series]: mean[series] + loading[series] * factor
observation_variance: {y: "noise[series]"}
