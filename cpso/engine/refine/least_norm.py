"""Least-squares solutions of least norm, for sparse systems that may repeat themselves."""

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array, eye_array
from scipy.sparse.linalg import splu

from cpso.model.arrays import Floats

DENSE_UP_TO = 40_000  # cells
_DAMPING = 1e-11


def least_norm(matrix: csr_array | csc_array | Floats, right: Floats) -> Floats:
    """The shortest z that brings `matrix @ z` nearest to `right`. Zero if there is none.

    Entries should be about 1.
    """
    height, width = matrix.shape
    solution = np.zeros((width, *right.shape[1:]))
    if not (height * width and np.isfinite(matrix.sum()) and np.isfinite(right).all()):
        return solution
    if isinstance(matrix, np.ndarray) or height * width <= DENSE_UP_TO:
        dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        return np.asarray(np.linalg.lstsq(dense, right, rcond=1e-11)[0], dtype=np.float64)
    # The augmented system stays sparse when a row or a column is full; normal equations do not.
    root = _DAMPING**0.5
    system = block_array([[root * eye_array(width), matrix.T], [matrix, -root * eye_array(height)]])
    try:
        factors = splu(csc_array(system), diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:  # singular in spite of the damping
        return solution
    for _ in range(3):  # each round takes out most of the damping's error
        padded = np.concatenate([np.zeros_like(solution), right - matrix @ solution])
        solution += factors.solve(padded)[:width]
    return solution
