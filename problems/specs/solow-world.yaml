format: 1
name: solow-world
description: Solow growth with rates that revert to the world's, estimated on the Penn World Table up to 2002
# The values marked `estimate` are written by: python -m ssm.problems.forecaster
parameters:
  alpha: {value: 0.6, description: labour elasticity}
  usual_ratio: {value: 3.5, description: the ratio of capital to output at which the means hold}
  g_mean: {value: 0.004954, estimate: true, description: "the world's productivity growth"}
  g_variance: {value: 3.369e-05, estimate: true, description: "of countries' own growth about it"}
  boom_persistence: {value: 0.1822, estimate: true, min: 0, max: 0.999}
  boom_variance: {value: 0.002103, estimate: true}
  recovery: {value: 0.01164, estimate: true, description: effect of spare capital on productivity growth}
  absorption: {value: 0.3685, estimate: true, description: fall of productivity with a jump in employment}
  s_mean: {value: 0.2864, estimate: true}
  s_persistence: {value: 0.9379, estimate: true, min: 0, max: 0.999}
  s_variance: {value: 0.0004061, estimate: true}
  s_relative_variance: {value: 0.007862, estimate: true}
  accelerator: {value: 1.024, estimate: true, description: relative effect of a boom on investment}
  upkeep: {value: 0.004458, estimate: true, description: effect of the capital ratio on investment}
  n_mean: {value: 0.02353, estimate: true}
  n_persistence: {value: 0.9312, estimate: true, min: 0, max: 0.999}
  n_variance: {value: 4.012e-05, estimate: true}
  jump_variance: {value: 0.0004501, estimate: true, description: of employment}
  delta_persistence: {value: 0.8655, estimate: true, min: 0, max: 0.999, description: of its changes}
  delta_variance: {value: 2.048e-07, estimate: true}
shocks:
  e_boom: boom_variance
  e_s: s_variance
  e_relative: s_relative_variance
  e_jump: jump_variance
  e_delta: delta_variance
states:
  log_k: {initial: 10, variance: 100, description: log capital per worker}
  log_A: {initial: 6, variance: 100, description: log productivity}
  g: {initial: g_mean, variance: g_variance, description: "the country's own productivity growth"}
  boom: {initial: 0, variance: boom_variance / (1 - boom_persistence^2), description: passing productivity growth}
  s: {initial: s_mean, variance: 0.02, description: "investment over the last year's output"}
  n: {initial: n_mean, variance: 1e-3, description: labour growth}
  n_trend: {initial: n_mean, variance: n_variance / (1 - n_persistence^2), description: lasting labour growth}
  delta: {initial: 0.04, variance: 1e-3, description: depreciation rate}
  delta_change: {initial: 0, variance: delta_variance / (1 - delta_persistence^2)}
definitions:
  log_ratio: alpha * log_k - log_A
  spare: log_ratio - log(usual_ratio)
  next_boom: boom_persistence * boom + e_boom
  next_s: s_mean + s_persistence * (s - s_mean) + upkeep * spare + s * (accelerator * next_boom + e_relative) + e_s
  next_n: n_trend + e_jump
  next_change: delta_persistence * delta_change + e_delta
dynamics:
  log_k: log_k + log(1 - delta - next_change + next_s * exp(-log_ratio)) - next_n
  log_A: log_A + g + next_boom + recovery * spare - absorption * e_jump
  g: g
  boom: next_boom
  s: next_s
  n: next_n
  n_trend: n_mean + n_persistence * (n_trend - n_mean)
  delta: delta + next_change
  delta_change: next_change
observations: {log_k: log_k, log_y: log_A + (1 - alpha) * log_k, n: n, delta: delta}
process_variance: {n_trend: n_variance}
observation_variance: {log_k: 1e-6, log_y: 1e-6, n: 1e-6, delta: 1e-8}
data:
  dataset: pwt91
  time: year
  series: countrycode
  from: 1970
  require: [rgdpna, rnna, emp, delta]
  columns:
    log_k: log(rnna / emp)
    log_y: log(rgdpna / emp)
    n: diff(log(emp))
