"""SLSQP from random starts, with our derivatives and our search box."""

import numpy as np
from scipy.optimize import minimize

from benchmarks.solvers.referee import Referee
from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Floats


def slsqp(referee: Referee) -> None:
    """Variables are scaled to the box, and rows by their slope at the start. Integers are
    relaxed, then rounded and fixed for a second solve."""
    program, rng = referee.program, np.random.default_rng(referee.seed)
    domain, box, derivatives = program.domain, referee.search_box(), Derivatives(program)
    unit = np.where(box.width > 0, box.width, 1.0)
    kinds = {
        "eq": 1 + np.flatnonzero(program.equality),
        "ineq": 1 + np.flatnonzero(~program.equality),
    }

    def slopes(y: Floats) -> Floats:
        matrix = np.zeros((derivatives.height, derivatives.size))
        matrix[derivatives.rows, derivatives.columns] = derivatives.entries(y * unit)
        return matrix * unit

    def solve(x: Floats, lower: Floats, upper: Floats) -> Floats:
        size = np.abs(np.nan_to_num(slopes(x / unit))).max(axis=1)
        size[size < 1e-12] = 1.0
        constraints = [
            {
                "type": kind,
                "fun": lambda y, r=rows: -derivatives.values(y * unit)[r] / size[r],
                "jac": lambda y, r=rows: -slopes(y)[r] / size[r, None],
            }
            for kind, rows in kinds.items()
            if rows.size
        ]
        result = minimize(
            lambda y: derivatives.values(y * unit)[0] / size[0],
            x / unit,
            jac=lambda y: slopes(y)[0] / size[0],
            method="SLSQP",
            bounds=list(zip(lower / unit, upper / unit, strict=True)),
            constraints=constraints,
            callback=lambda _: referee.seconds_left(),
            options={"maxiter": 300, "ftol": 1e-13},
        )
        end = domain.snap(np.nan_to_num(result.x * unit))
        referee.evaluate(end)
        return end

    while True:
        x = solve(rng.uniform(box.lower, box.upper), domain.lower, domain.upper)
        if domain.has_discrete and not domain.discrete.all():
            solve(x, *domain.held_at(x))
