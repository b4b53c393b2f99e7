format: 1
extends: rd-growth-printed
name: rd-growth-ukf
description: UKF4SC, or LQR on the UKF's predicted state
filter: {alpha: 1e-3, beta: 2, kappa: 0}
control: {filter: ukf, feedback: predicted}
