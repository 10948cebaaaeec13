"""Least-squares solutions of least norm, for sparse systems that may repeat themselves."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array
from scipy.sparse.linalg import splu

from cpso.model.arrays import Floats

DENSE_UP_TO = 40_000  # cells
_SINGULAR = 1e-11  # a singular value, as a share of the largest
_DAMPING = 1e-13
# Ordering by minimum degree leaves less fill, but its time grows with each row's length squared.
_MINIMUM_DEGREE_UP_TO = 1e7  # the sum of those squares
_REFINEMENTS = 3  # each takes out most of the damping's error
_SETTLED = 1e-9  # of the solution; after a refinement this small, the next is lost in rounding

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
    root = _DAMPING**0.5
    entries, diagonal = coo_array(matrix), np.arange(width + height)
    rows, columns = width + entries.row, entries.col
    system = csc_array(
        (
            np.concatenate([entries.data, entries.data, np.where(diagonal < width, root, -root)]),
            (np.concatenate([rows, columns, diagonal]), np.concatenate([columns, rows, diagonal])),
        )
    )
    is_sparse = np.square(np.diff(system.indptr), dtype=float).sum() <= _MINIMUM_DEGREE_UP_TO
    order: Literal["MMD_AT_PLUS_A", "COLAMD"] = "MMD_AT_PLUS_A" if is_sparse else "COLAMD"
    try:
        factors = splu(system, order, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:  # singular in spite of the damping
        return nothing

    def solve(right: Floats) -> Floats:
        if not np.isfinite(right).all():
            return nothing(right)
        wanted = np.concatenate([nothing(right), right])
        found: Floats = factors.solve(wanted)
        for _ in range(_REFINEMENTS):
            errors = wanted - system @ found
            errors[width:] -= root * found[width:]  # those of the system without its damping
            found += (step := factors.solve(errors))
            change, size = (np.abs(part[:width]).max(axis=0) for part in (step, found))
            if (change <= _SETTLED * size).all():
                break
        return found[:width]

    return solve
