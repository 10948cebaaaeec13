"""One plain call of IPOPT, with its default settings."""

import casadi
import numpy as np

from benchmarks.solvers.referee import Referee
from cpso.evaluation.symbolic import Symbolic

_ITS_TOLERANCE = 1e-4  # its default for constraints


def to_the_end(referee: Referee) -> None:
    """From zero, or the nearest bound. Integers are relaxed, then rounded for a second call."""
    program, domain = referee.program, referee.program.domain
    model = Symbolic(program)
    options = {"print_level": 0, "sb": "yes", "max_wall_time": referee.seconds_left()}
    solver = casadi.nlpsol(
        "ipopt",
        "ipopt",
        {"x": model.x, "f": model.objective, "g": model.residuals},
        {"ipopt": options, "print_time": False, "show_eval_warnings": False},
    )

    def solve(x, lower, upper):
        least = np.where(program.equality, 0.0, -np.inf)
        found = solver(x0=x, lbx=lower, ubx=upper, lbg=least, ubg=0)["x"].full().ravel()
        return domain.snap(np.nan_to_num(found))

    x = solve(np.clip(0.0, domain.lower, domain.upper), domain.lower, domain.upper)
    if domain.has_discrete and not domain.discrete.all():
        x = solve(x, *domain.held_at(x))
    referee.claim(referee.named(x), tolerance=_ITS_TOLERANCE)
