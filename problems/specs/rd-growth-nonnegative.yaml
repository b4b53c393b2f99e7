format: 1
extends: rd-growth-optimum
name: rd-growth-nonnegative
description: The true optimum of R&D growth when R&D cannot be negative
controls:
  u: {min: 0}
