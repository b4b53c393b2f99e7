format: 1
description: A monthly factor behind standardised growth rates, of which GDP's is known each third month
time: {end: 240}  # only for a run without data
sets: {monthly: [production, sales, jobs], k: 5}
components: {factor: {kind: arima, order: [1, 0, 0], variance: 1}, own: {kind: arima, order: [0, 0, 0]}}
parameters:
  loading[monthly]: {estimate: true}
  noise[monthly]: {estimate: true}
  gdp_loading: {estimate: true}
observations:  # a quarter's growth weighs five months as 1, 2, 3, 2, 1
  y[monthly]: loading[monthly] * factor
  gdp: sum(k, min(k, 6 - k) * (gdp_loading * lag(factor, k - 1) + lag(own, k - 1)))
observation_variance: {y: "noise[monthly]"}
