"""Least-squares solutions of least norm, for sparse systems that may repeat themselves."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array, eye_array
from scipy.sparse.linalg import splu

from cpso.model.arrays import Floats

DENSE_UP_TO = 40_000  # cells
_SINGULAR = 1e-11  # a singular value, as a share of the largest
_DAMPING = 1e-13
_ROUNDS = 4  # each takes out most of the damping's error

Matrix = csr_array | csc_array | Floats


def least_norm(matrix: Matrix, right: Floats) -> Floats:
    """The shortest z that brings `matrix @ z` nearest to `right`. Entries should be about 1."""
    height, width = matrix.shape
    if 0 < height * width <= DENSE_UP_TO and np.isfinite(matrix.sum()) and np.isfinite(right).all():
        dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        return np.asarray(np.linalg.lstsq(dense, right, rcond=_SINGULAR)[0], dtype=np.float64)
    return pseudo_inverse(matrix)(right)


def pseudo_inverse(matrix: Matrix) -> Callable[[Floats], Floats]:
    """`least_norm` for many right sides. It gives zero where there is no solution."""
    height, width = matrix.shape

    def nothing(right: Floats) -> Floats:
        return np.zeros((width, *right.shape[1:]))

    if not (height * width and np.isfinite(matrix.sum())):
        return nothing
    if height * width <= DENSE_UP_TO:
        dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        return np.linalg.pinv(dense, _SINGULAR).__matmul__
    # The augmented system stays sparse when a row or a column is full; normal equations do not.
    root, sparse = _DAMPING**0.5, csr_array(matrix)
    system = block_array([[root * eye_array(width), sparse.T], [sparse, -root * eye_array(height)]])
    try:
        factors = splu(csc_array(system), diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:  # singular in spite of the damping
        return nothing

    def solve(right: Floats) -> Floats:
        solution, weights = nothing(right), np.zeros(right.shape)
        for _ in range(_ROUNDS if np.isfinite(right).all() else 0):
            errors = [-root * solution - sparse.T @ weights, right - sparse @ solution]
            step = factors.solve(np.concatenate(errors))
            solution, weights = solution + step[:width], weights + step[width:]
        return solution

    return solve
