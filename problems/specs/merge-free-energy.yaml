format: 1
extends: merge-reduced
name: merge-free-energy
description: MERGE at its highest investment, with no upper bounds on energy
controls:
  u: {min: 0.03}
  v: {max: null}
  w: {max: null}
control: {method: direct}
