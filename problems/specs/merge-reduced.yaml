format: 1
extends: merge
name: merge-reduced
description: MERGE reduced to one state, the paper's Problem P2
states:
  Y: null
  K: null
  E: null
  N: null
  Z: {initial: 0.306 - g * 0.2 - h * 5.258, unit: trillion USD, description: output less energy costs}
definitions:
  consumption: Z - u - net_exports
dynamics:
  Y: null
  K: null
  E: null
  N: null
  Z: new_output - g * v - h * w - mu * Z
control: {method: pontryagin}
