format: 1
extends: merge
name: merge-discrete
description: MERGE in the paper's own yearly scheme, with each control on a bound
time: {kind: discrete, step: 1}
# The paper scores each year's controls with the state and the discount at that year's end.
definitions:
  next_Y: Y + dt * (new_output - mu * Y)
  next_E: E + dt * (v - mu * E)
  next_N: N + dt * (w - mu * N)
  consumption: next_Y - u - net_exports - g * next_E - h * next_N
  discount: 1 - 0.01 * (t + dt - 2010)
dynamics:
  Y: next_Y
  K: K + dt * (u - mu * K)
  E: next_E
  N: next_N
objective:
  maximize: dt * discount * log(consumption)
control: {method: bang-bang}
