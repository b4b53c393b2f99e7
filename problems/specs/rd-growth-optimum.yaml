format: 1
extends: rd-growth
name: rd-growth-optimum
description: The true optimum of R&D growth, without noise
control: {method: direct}
