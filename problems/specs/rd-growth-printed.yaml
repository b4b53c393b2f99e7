format: 1
extends: rd-growth
name: rd-growth-printed
description: R&D growth under LQR with the paper's printed matrices, without noise
control:
  A: [[1.0179, 0.0064], [0, 1]]
  B: [[-46.499], [69.402]]
