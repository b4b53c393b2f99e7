format: 1
name: solow-9
description: The Solow model with depreciation and labour growth merged into one rate, which leaves nine states
source: Munguía, Davalos and Urzua (2019), Heliyon 5(6), e01959
time: {kind: continuous, step: 1, scheme: euler}
states:
  k: {initial: 1, variance: 1e-4, description: capital per worker}
parameters:
  A: {value: 1, varies: trend, variance: 1e-4, slope_variance: 1e-4, description: productivity}
  alpha: {value: 0.5, varies: trend, variance: 1e-4, slope_variance: 1e-8, description: labour elasticity}
  s: {value: 0, varies: trend, variance: 4e-2, slope_variance: 1e-6, description: saving rate}
  # Each variance of w is the sum of those of delta and n in solow.yaml.
  w: {value: 0, varies: trend, variance: 4.1e-2, slope_variance: 2e-6, description: depreciation plus labour growth}
definitions:
  output: A * k^(1 - alpha)
dynamics:
  k: s * output - w * k
observations: {k: k, s: s, w: w, y: {equals: output, description: output per worker}}
process_variance:
  k: 1e-4
  A: 1e-4
  v_A: 1e-6
  alpha: 1e-8
  v_alpha: 1e-10
  s: 1e-4
  v_s: 1e-8
  w: 2e-5
  v_w: 2e-8
observation_variance: {k: 1e-4, s: 1e-4, w: 1.1e-4, y: 4e-4}
