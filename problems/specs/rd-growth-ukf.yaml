format: 1
extends: rd-growth-printed
name: rd-growth-ukf
description: The paper's UKF4SC, which is LQR on the UKF's predicted state
filter: {alpha: 1e-3, beta: 2, kappa: 0}
control: {filter: ukf, feedback: predicted}
