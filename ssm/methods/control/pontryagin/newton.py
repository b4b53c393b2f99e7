"""Semismooth Newton (Qi and Sun, 1993) for the square systems of the maximum principle: z <- z - s J^-1 r(z).

The step s is halved until |r| beats its recent worst (Grippo, Lampariello and Lucidi, 1986).
"""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ssm.arrays import Floats
from ssm.methods.control.nlp import NLP, ControlBackend

_TOLERANCE = 1e-13  # of what the unknowns' scales would do to a row
_ACCEPTABLE = 1e-10
_ITERATIONS = 40
_HALVINGS = 20


def solve_rows(nlp: NLP, backend: ControlBackend) -> bool:
    """Move the free values until every row is zero, and say whether that worked."""
    linearised, free = backend.linearizer(nlp), nlp.free
    scale = scipy.sparse.diags_array(nlp.scale[free])
    rows, jacobian = linearised(nlp.values)
    recent: list[float] = []
    for _ in range(_ITERATIONS):
        if not (np.isfinite(rows).all() and np.isfinite(jacobian.data).all()):
            return False
        matrix = scipy.sparse.csr_array(jacobian) @ scale
        sizes = abs(matrix).max(axis=1).toarray().ravel()
        sizes[sizes == 0] = 1
        largest = np.abs(rows / sizes).max()
        if largest < _TOLERANCE or (largest < _ACCEPTABLE and recent and np.linalg.norm(rows / sizes) > recent[-1] / 2):
            return True
        recent = [*recent[-3:], float(np.linalg.norm(rows / sizes))]
        try:
            step = _solved_in_time_order(scipy.sparse.diags_array(1 / sizes) @ matrix, rows / sizes)
        except RuntimeError:
            return bool(largest < _ACCEPTABLE)
        # A change in which bounds bind may raise the residual for a while, so it need only beat the recent worst.
        for halving in range(_HALVINGS):
            values = nlp.values.copy()
            values[free] -= 0.5**halving * (scale @ step)
            rows, jacobian = linearised(values)
            with np.errstate(all="ignore"):
                if np.linalg.norm(rows / sizes) < max(recent):
                    break
        else:
            return bool(largest < _ACCEPTABLE)
        nlp.values = values
    return False


def _solved_in_time_order(matrix: Any, right: Floats) -> Floats:
    """Rows run forward in time, so columns sorted by their last row form a band. General orderings fill in far more."""
    columns = matrix.tocsc().sorted_indices()
    order = np.argsort(columns.indices[columns.indptr[1:] - 1], kind="stable")
    solution = np.empty_like(right)
    solution[order] = scipy.sparse.linalg.splu(columns[:, order], permc_spec="NATURAL", relax=1).solve(right)
    return solution
