"""How well a fit matches its data, and how well the data determine its variables."""

import math
from typing import Any

import numpy as np
from scipy.linalg import null_space

from cpso.bounds.least_squares import column_lengths, conditioning
from cpso.evaluation.derivatives import Derivatives, derivatives_of
from cpso.evaluation.evaluator import values_once
from cpso.model.arrays import Floats, Mask
from cpso.model.labels import keyed
from cpso.model.model import Fit, Model
from cpso.reporting.points import finite, listing
from cpso.schema.errors import Fault
from cpso.schema.result import FitReport

_MOST_CORRELATED = 100  # variables
_MOST_CELLS = 20_000_000  # of the Jacobian, which is decomposed whole
_MOST_VARIABLES = 1000
_AT_A_BOUND = 1e-9  # of the variable's size
_SINGULAR = 1e-12  # a singular value, as a share of the largest, with centred columns of length 1
_UNDETERMINED = 1e-4  # the part of a variable's direction that the residuals may be blind to
_NAMED = 5


def fit_report(model: Model, x: Floats) -> tuple[FitReport, list[Fault]]:
    """Standard errors are those of the model made linear at x, with the binding rows kept."""
    fit, domain = model.fit, model.program.domain
    assert fit
    residuals = values_once([fit.residuals], x)[fit.residuals]
    room = _AT_A_BOUND * np.abs(x)
    free = (x > domain.lower + room) & (x < domain.upper - room) & ~domain.discrete
    covariance, freedom, reasons = _covariance(model, fit, x, free)
    freedom = residuals.size - freedom
    if fit.sigma is None:
        covariance *= residuals @ residuals / freedom if freedom > 0 else np.nan
        if freedom <= 0:
            reasons = {"there are no more points than variables": np.ones(x.size, dtype=bool)}
    errors, correlation = (
        np.full(x.size, np.nan),
        np.full((min(x.size, _MOST_CORRELATED),) * 2, np.nan),
    )
    if covariance.size:
        errors[free] = sizes = np.sqrt(covariance.diagonal())
        if x.size <= _MOST_CORRELATED:
            correlation[np.ix_(free, free)] = np.clip(covariance / sizes / sizes[:, None], -1, 1)

    sigma = np.broadcast_to(1.0 if fit.sigma is None else fit.sigma.data, residuals.size)
    observed = np.broadcast_to(fit.observed.data, residuals.size)
    spread = (observed - np.average(observed, weights=sigma**-2)) / sigma
    misses = residuals * sigma
    report = FitReport(
        standard_errors={
            name: keyed(_nullable(errors[block.span].reshape(block.shape)), block.axes)
            for name, block in model.variables.blocks.items()
        },
        correlation=_nullable(correlation) if x.size <= _MOST_CORRELATED else None,
        r_squared=finite(1 - residuals @ residuals / (spread @ spread)),
        residual_sd=finite(math.sqrt(misses @ misses / freedom)) if freedom > 0 else None,
        degrees_of_freedom=max(freedom, 0),
    )
    return report, [_warning(model, why, which) for why, which in reasons.items() if which.any()]


def _covariance(
    model: Model, fit: Fit, x: Floats, free: Mask
) -> tuple[Floats, int, dict[str, Mask]]:
    """Of the free variables, for residuals of variance 1.

    Also how many directions the data determine, and the variables that have no error, by reason.
    """
    program, count, everything = model.program, int(free.sum()), np.ones(x.size, dtype=bool)
    height = fit.residuals.size + program.row_count
    if fit.loss != "squares":
        return np.zeros((0, 0)), count, {"they are known only for the loss 'squares'": everything}
    if count > _MOST_VARIABLES or height * count > _MOST_CELLS:
        return np.zeros((0, 0)), count, {"the fit is too large to work them out": everything}
    derivatives = derivatives_of(program)
    binds = program.equality | (derivatives.values(x)[1:] > -model.problem.settings.tolerance)
    jacobian = _slopes(derivatives.of_residuals(fit.residuals), x, free)
    normals = _slopes(derivatives, x, free)[binds]

    columns, transform = conditioning(jacobian)
    normals = normals @ transform
    moves = (
        null_space(normals / column_lengths(normals.T)[:, None], _SINGULAR)
        if normals.size
        else np.eye(count)
    )
    triangle: Any = np.linalg.qr(columns @ moves, mode="r")
    _, sizes, axes = (
        np.linalg.svd(triangle) if triangle.size else (None, np.zeros(0), np.eye(moves.shape[1]))
    )
    rank = int((sizes > _SINGULAR * sizes.max(initial=0.0)).sum())
    directions = transform @ moves @ axes.T
    spans = directions[:, :rank] / sizes[:rank]
    # How much of each variable lies along some directions, with every column of length 1.
    shares = np.abs(directions * column_lengths(jacobian)[:, None])
    shares /= column_lengths(shares)
    blind, held = np.zeros((2, x.size), dtype=bool)
    blind[free] = np.linalg.norm(shares[:, rank:], axis=1) > _UNDETERMINED
    held[free] = np.linalg.norm(shares, axis=1) < _UNDETERMINED**2
    spans[(blind | held)[free]] = np.nan
    covariance = spans @ spans.T if rank else np.full((count, count), np.nan)
    discrete = program.domain.discrete
    reasons = {
        "a bound or a constraint decides the value": (~free & ~discrete) | held,
        "only a continuous variable has one": discrete,
        "the data do not determine the value; look for variables that do the same job": blind,
    }
    return covariance, rank, reasons


def _slopes(derivatives: Derivatives, x: Floats, free: Mask) -> Floats:
    """Of the rows, along the free variables. One that is not finite counts as zero."""
    entries, matrix = derivatives.entries(x), np.zeros((derivatives.height, np.count_nonzero(free)))
    kept = free[derivatives.columns] & np.isfinite(entries)
    matrix[derivatives.rows[kept], (free.cumsum() - 1)[derivatives.columns[kept]]] = entries[kept]
    return matrix[1:]


def _nullable(values: Floats) -> Any:
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]


def _warning(model: Model, why: str, which: Mask) -> Fault:
    names = [f"'{model.variables.label(j)}'" for j in np.flatnonzero(which)[:_NAMED].tolist()]
    detail = f"There is no standard error for {listing(names, int(which.sum()))}: {why}."
    return Fault(pointer="/fit", detail=detail)
