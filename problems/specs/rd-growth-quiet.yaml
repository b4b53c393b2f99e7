format: 1
extends: rd-growth-ekf
name: rd-growth-quiet
description: The paper's EKF4SC with a quarter of its stated noise
states:
  x1: {variance: 100 / 16}
  x2: {variance: 100 / 16}
process_variance: {x1: 100 / 16, x2: 100 / 16}
observation_variance: {y: 100 / 16}
