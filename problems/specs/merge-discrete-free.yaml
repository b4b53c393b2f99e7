format: 1
extends: merge-discrete
name: merge-discrete-free
description: MERGE in the paper's own yearly scheme, with controls free between their bounds
control: {method: direct}
