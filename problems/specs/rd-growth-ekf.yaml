format: 1
extends: rd-growth-printed
name: rd-growth-ekf
description: EKF4SC, or LQR on the EKF's predicted state
control: {filter: ekf, feedback: predicted}
