format: 1
extends: rd-growth-printed
name: rd-growth-linear
description: R&D growth with the paper's printed matrices as the plant itself
dynamics:
  x1: 1.0179 * x1 + 0.0064 * x2 - 46.499 * u
  x2: x2 + 69.402 * u
