"""Each search, run on a meter until the meter ends it."""

import contextlib
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.outputs.tasks import Meter
from cpso.lowering.checking import check
from cpso.trials.search import TrialSearch


def ours(meter: Meter, seed: int, workers: int = 1, **settings: Any) -> None:
    """Proposes `workers` points at a time, and is then told all of them."""
    task = meter.task
    sides = zip(task.lower, task.upper, task.integer, strict=True)
    problem = {
        "variables": {
            f"x{j}": {"lower": low, "upper": high, "type": "integer" if whole else "continuous"}
            for j, (low, high, whole) in enumerate(sides)
        },
        "outputs": {"y": {"shape": [1 + task.equality.size]}},
        "minimize": "y[0]",
        "constraints": [f"y[{i}] {'==' if e else '<='} 0" for i, e in enumerate(task.equality, 1)],
        "settings": {"evaluations": meter.budget, "seed": seed, **settings},
    }
    search = TrialSearch(check(problem, allow_outputs=True))
    while not search.stop_reason:
        for trial in search.propose(workers):
            search.tell(trial.id, meter(np.array(list(trial.x.values()), dtype=float)))


def _constraints(meter: Meter, point: Any = np.asarray) -> list[Any]:
    equality = meter.task.equality
    if not equality.size:
        return []
    least = np.where(equality, 0.0, -np.inf)
    return [optimize.NonlinearConstraint(lambda u: meter(point(u))[1:], least, 0.0)]


def restarted(meter: Meter, seed: int, method: str, **options: Any) -> None:
    """A local method of SciPy's on the unit box: from its middle, and then from random points."""
    task, rng = meter.task, np.random.default_rng(seed)

    def point(u: Any) -> Any:
        return task.lower + u * (task.upper - task.lower)

    for start in [np.full(task.size, 0.5), *rng.random((meter.budget, task.size))]:
        with contextlib.suppress(ValueError, np.linalg.LinAlgError):
            optimize.minimize(
                lambda u: meter(point(u))[0],
                start,
                method=method,
                bounds=optimize.Bounds(np.zeros(task.size), np.ones(task.size)),
                constraints=_constraints(meter, point),
                options=options,
            )


def evolution(meter: Meter, seed: int) -> None:
    task = meter.task
    optimize.differential_evolution(
        lambda x: meter(x)[0],
        optimize.Bounds(task.lower, task.upper),
        constraints=_constraints(meter),
        integrality=task.integer,
        tol=1e-10,
        rng=seed,
    )


def annealing(meter: Meter, seed: int) -> None:
    bounds = optimize.Bounds(meter.task.lower, meter.task.upper)
    optimize.dual_annealing(lambda x: meter(x)[0], bounds, rng=seed)


def cma_es(meter: Meter, seed: int) -> None:
    """pycma, with restarts that double its population."""
    import cma

    rng = np.random.default_rng(seed)
    options = {"bounds": [-5, 5], "seed": seed + 1, "verbose": -9, "verb_log": 0}
    start = partial(rng.uniform, -4, 4, meter.task.size)
    cma.fmin2(lambda x: meter(x)[0], start, 2, options, restarts=9)


OURS = {"auto": ours, "cpso": partial(ours, method="cpso")}
PEERS = {
    "slsqp": partial(restarted, method="SLSQP", ftol=1e-11, maxiter=300),
    "cobyqa": partial(restarted, method="COBYQA", initial_tr_radius=0.2, final_tr_radius=1e-9),
    "evolution": evolution,
    "annealing": annealing,
    "cma": cma_es,
}
WITHOUT_CONSTRAINTS = {"annealing", "cma"}
