format: 1
extends: rd-growth-printed
name: rd-growth-ekf
description: The paper's EKF4SC, which is LQR on the EKF's predicted state
control: {filter: ekf, feedback: predicted}
