"""What a root makes of a small error: the square root of 1e-9 is 3e-5."""

import numpy as np

from cpso.analysis.affine import Affine
from cpso.analysis.factorable import Form
from cpso.model.arrays import Bounds, Floats


def root_errors(form: Form, ranges: Bounds, error: float) -> Floats:
    """For each variable and atom, if an operand that cancels to zero is off by `error`.

    An atom takes over the error of those beneath it, and a variable that of its constraints.
    """
    errors = np.zeros(form.size)
    for level in form.levels:
        rows = level.operands
        cancels = _cancels(rows, ranges, error)
        inherited = np.zeros(rows.size)
        np.maximum.at(inherited, rows.rows, errors[rows.columns])
        for group in level.groups:
            name, spans = group.operation.name, group.operands
            errors[group.atoms] = np.max([inherited[span] for span in spans], axis=0)
            if name in ("sqrt", "pow"):
                power = np.clip(rows.offset[spans[1]] if name == "pow" else 0.5, 0, 1)
                own = cancels[spans[0]] * ((power > 0) & (power < 1)) * error**power
                errors[group.atoms] = np.maximum(errors[group.atoms], own)
    rows = form.outputs.where(form.outputs.rows > 0)
    of_rows = rows.total(np.abs(rows.values) * errors[rows.columns])
    linear = rows.where(rows.columns < form.variables)
    np.maximum.at(errors, linear.columns, of_rows[linear.rows] / np.abs(linear.values))
    return errors


def _cancels(rows: Affine, ranges: Bounds, error: float) -> Floats:
    """1 for each row that has terms of both signs, and can come to about zero."""
    least = rows.term_ranges(*ranges)[0]
    has_both_signs = (rows.any(least < 0) | (rows.offset < 0)) & (
        rows.counts + (rows.offset != 0) > 1
    )
    return np.where(has_both_signs & (rows.offset + rows.total(least) <= error), 1.0, 0.0)
