"""The quadratic part of an affine function of atoms, and whether it is convex."""

from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cholesky
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from cpso.analysis.affine import Affine
from cpso.analysis.factorable import Form
from cpso.model.arrays import Floats, Ints, Mask

SINGULAR = 1e-11  # an eigenvalue this near to zero, with a unit diagonal, may have either sign
_SMALL = 40_000  # cells, up to which dense arithmetic is the quicker
_DENSE = 0.05  # the share of nonzeros past which it is so at any size


class Quadratics:
    """Products and squares of affine functions of the variables."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self.left, self.right = np.full((2, form.size), -1)
        """For each such atom, its two factors as rows of the first level."""
        for level in form.levels[:1]:
            for group in level.groups:
                first, last = (
                    np.arange(k.start, k.stop) for k in (group.operands[0], group.operands[-1])
                )
                if group.operation.name == "mul":
                    self.left[group.atoms], self.right[group.atoms] = first, last
                elif group.operation.name == "pow":
                    square = (level.operands.counts[last] == 0) & (level.operands.offset[last] == 2)
                    self.left[group.atoms] = self.right[group.atoms] = np.where(square, first, -1)
        self.is_quadratic: Mask = self.left >= 0
        self._latest: tuple[bytes, Ints, Any] | None = None

    def matrix(self, atoms: Ints, weights: Floats) -> tuple[Ints, Any]:
        """Some variables v, and a symmetric M: the weighted atoms add up to [v, 1] M [v, 1]."""
        key = atoms.tobytes() + weights.tobytes()
        if self._latest is None or self._latest[0] != key:
            self._latest = key, *self._multiplied_out(atoms, weights)
        return self._latest[1:]

    def _multiplied_out(self, atoms: Ints, weights: Floats) -> tuple[Ints, Any]:
        operands = self.form.levels[0].operands
        factors = [operands.select(side[atoms]) for side in (self.left, self.right)]
        used = np.zeros(self.form.variables, dtype=bool)
        for factor in factors:
            used[factor.columns] = True
        variables, place = np.flatnonzero(used), np.cumsum(used) - 1
        left, right = (_with_constant(factor, place, variables.size) for factor in factors)
        if _is_sparse(right):
            left, right = right, left
        weighted = diags_array(weights) @ left if _is_sparse(left) else weights[:, None] * left
        product = weighted.T @ right
        return variables, (product + product.T) / 2


def _is_sparse(matrix: Any) -> bool:
    return not isinstance(matrix, np.ndarray)


def _with_constant(rows: Affine, place: Ints, width: int) -> Any:
    cells = rows.size * (width + 1)
    if cells <= _SMALL or rows.rows.size > _DENSE * cells:
        dense = np.zeros((rows.size, width + 1))
        dense[rows.rows, place[rows.columns]], dense[:, -1] = rows.values, rows.offset
        return dense
    shifted = np.flatnonzero(rows.offset)
    places = (
        np.append(rows.rows, shifted),
        np.append(place[rows.columns], np.full(shifted.size, width)),
    )
    return csr_array((np.append(rows.values, rows.offset[shifted]), places), (rows.size, width + 1))


def is_definite(matrix: Any, nearly: bool = False) -> bool:
    """Whether a symmetric matrix is positive definite, apart from rows of zeros.

    It is `nearly` so if no eigenvalue is clearly negative. Units make no difference.
    """
    diagonal = matrix.diagonal()
    used = diagonal > 0
    if not np.isfinite(diagonal).all() or (not used.all() and (abs(matrix) @ ~used).any()):
        return False
    scale = np.where(used, diagonal, 1.0) ** -0.5
    shift = np.where(used, SINGULAR if nearly else -SINGULAR, 1.0)
    if _is_sparse(matrix) and matrix.nnz > _DENSE * diagonal.size**2:
        matrix = matrix.toarray()
    try:
        if not _is_sparse(matrix):
            cholesky(matrix * scale * scale[:, None] + np.diag(shift))
            return True
        shifted = diags_array(scale) @ matrix @ diags_array(scale) + diags_array(shift)
        factors = splu(
            csc_array(shifted),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except (LinAlgError, RuntimeError, ValueError):
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
