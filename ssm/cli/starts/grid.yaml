format: 1
description: Solow growth on a 20 by 20 grid, with capital that spreads to its neighbours
time: {kind: continuous, step: 0.5, end: 20}
sets: {i: 20, j: 20, a: [4, 10, 16], b: a}
parameters:
  saving: {value: 0.2, estimate: true, min: 0.05, max: 0.5}
  mobility: {value: 0.3, estimate: true, min: 0.01, max: 0.6}
states:
  k[i,j]: {initial: 1 + 20 * exp(-((i - 7)^2 + (j - 12)^2) / 12), variance: 0.01, min: 0.01}
definitions:  # nothing crosses the edges; with cyclic sets, plain k[i+1,j] would wrap round
  around[i,j]: k[min(i+1, 20),j] + k[max(i-1, 1),j] + k[i,min(j+1, 20)] + k[i,max(j-1, 1)]
dynamics:
  k[i,j]: saving * k[i,j]^0.3 - 0.05 * k[i,j] + mobility * (around[i,j] - 4 * k[i,j])
observations:  # at nine places
  output[a,b]: k[a,b]^0.3
process_variance: {k: 1e-4}
observation_variance: {output: 1e-4}
filter: {method: enkf, particles: 200, covariance: diagonal, smooth: false}
