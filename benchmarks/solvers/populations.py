"""Population methods of other libraries.

Each gets our compiled evaluation, of a whole population where it can take one, and our search
box. Each keeps its own defaults, and starts again when it stops.
"""

import itertools

import numpy as np
import pygmo
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy.optimize import NonlinearConstraint, differential_evolution

from benchmarks.solvers.referee import TOLERANCE, Over, Referee
from cpso.model.arrays import Floats


def _seeds(referee: Referee) -> itertools.count:
    return itertools.count(referee.seed * 10**6)


def _bounds(referee: Referee) -> tuple[Floats, Floats]:
    box, half = referee.search_box(), 0.499 * referee.program.domain.integer
    return box.lower - half, np.maximum(box.upper + half, box.lower + 1e-9)


def _inequalities(referee: Referee, values: Floats) -> Floats:
    """Every row as g <= 0. An equality is the band that the rule allows."""
    rows = values[:, 1:]
    return np.where(referee.program.equality, np.abs(rows) - TOLERANCE, rows)


def scipy_de(referee: Referee) -> None:
    def rows(x: Floats) -> Floats:
        found = _inequalities(referee, referee.evaluate(x.T)).T
        return found if x.ndim == 2 else found[:, 0]

    bounds = list(zip(*_bounds(referee), strict=True))
    for seed in _seeds(referee):
        differential_evolution(
            lambda x: referee.evaluate(x.T)[:, 0],
            bounds,
            constraints=[NonlinearConstraint(rows, -np.inf, 0)]
            if referee.program.row_count
            else (),
            tol=1e-8,  # the default stops long before the reference's precision
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=seed,
        )


class PymooProblem(Problem):
    def __init__(self, referee: Referee) -> None:
        lower, upper = _bounds(referee)
        super().__init__(
            n_var=lower.size, n_ieq_constr=referee.program.row_count, xl=lower, xu=upper
        )
        self.referee = referee

    def _evaluate(self, x: Floats, out: dict[str, Floats], *_: object, **__: object) -> None:
        values = self.referee.evaluate(x)
        out["F"] = values[:, 0]
        if self.n_ieq_constr:
            out["G"] = _inequalities(self.referee, values)


def _pymoo(referee: Referee, algorithm: type) -> None:
    problem = PymooProblem(referee)
    for seed in _seeds(referee):
        minimize(problem, algorithm(), ("n_gen", 1000), seed=seed)


def pymoo_ga(referee: Referee) -> None:
    _pymoo(referee, GA)


def pymoo_pso(referee: Referee) -> None:
    _pymoo(referee, PSO)


class _PygmoProblem:
    def __init__(self, referee: Referee) -> None:
        self.referee, self.bounds = referee, _bounds(referee)

    def __deepcopy__(self, _: object) -> "_PygmoProblem":
        return self

    def get_bounds(self) -> tuple[Floats, Floats]:
        return self.bounds

    def get_nic(self) -> int:
        return self.referee.program.row_count

    def fitness(self, x: Floats) -> Floats:
        return self.batch_fitness(x)

    def batch_fitness(self, flat: Floats) -> Floats:
        values = self.referee.evaluate(flat.reshape(-1, self.bounds[0].size))
        values[:, 1:] = _inequalities(self.referee, values)
        return values.ravel()


def _pygmo(referee: Referee, kind: str) -> None:
    problem = pygmo.problem(_PygmoProblem(referee))
    for seed in _seeds(referee):
        if not problem.get_nc():
            algorithm = pygmo.sade(gen=1000, ftol=1e-9, xtol=1e-9, seed=seed)
        elif kind == "gaco":
            algorithm = pygmo.gaco(gen=1000, seed=seed)
            algorithm.set_bfe(pygmo.bfe(pygmo.member_bfe()))
        elif kind == "ihs":
            algorithm = pygmo.ihs(gen=50_000, seed=seed)
        else:
            algorithm = pygmo.cstrs_self_adaptive(1000, pygmo.de(1, seed=seed), seed=seed)
        size = 100 if kind == "gaco" and problem.get_nc() else 40
        try:
            pygmo.algorithm(algorithm).evolve(pygmo.population(problem, size, seed=seed))
        except Exception:  # ours comes back wrapped, and its own errors end only this start
            if referee.answer is not None:
                raise Over from None
            referee.seconds_left()


def pygmo_adaptive(referee: Referee) -> None:
    _pygmo(referee, "adaptive")


def pygmo_gaco(referee: Referee) -> None:
    _pygmo(referee, "gaco")


def pygmo_ihs(referee: Referee) -> None:
    _pygmo(referee, "ihs")
