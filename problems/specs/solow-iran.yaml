format: 1
name: solow-iran
description: The Solow model on Iran's nominal series, whose noise grows with their level; needs --data
source: Akbari, Tohidian, Kashiri and Mesforoush (2021)
extends: solow.yaml
parameters:
  A: {value: 2, variance: 1e-1, slope_variance: 1e-2}
process_variance: {k: 1e-2 * k^2, A: 1e-2 * A^2, v_A: 1e-3 * A^2, delta: 1e-3}
observation_variance: {k: 1e-3 * k^2, y: 1e-3 * output^2, delta: 4e-2}
data:
  time: year
  columns:
    k: (capital / labour_force) / first(capital / labour_force)
    y: (gdp_nominal / labour_force) / first(capital / labour_force)
filter: {until: 2010}
