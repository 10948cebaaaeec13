"""The two suites, and the meter that stands between a solver and a function."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.solvers.referee import TOLERANCE
from cpso.evaluation.evaluator import Evaluator
from cpso.lowering.checking import check
from cpso.model.arrays import Floats, Mask

PROBLEMS = Path(__file__).parents[1] / "problems"


@dataclass(frozen=True)
class Task:
    """A function in a box. It gives the objective, and then residuals that must be at most 0."""

    name: str
    function: Callable[[Floats], Floats]
    lower: Floats
    upper: Floats
    integer: Mask
    equality: Mask
    targets: Floats
    """Objectives to reach at a feasible point, from the easiest to the hardest."""

    @property
    def size(self) -> int:
        return self.lower.size


class Finished(BaseException):
    """The budget is spent, or every target is reached. No solver catches it."""


class Meter:
    """Counts distinct points, and notes how many it took to reach each target."""

    def __init__(self, task: Task, budget: int) -> None:
        self.task, self.budget = task, budget
        self.results: dict[bytes, Floats] = {}
        self.reached_at = np.full(task.targets.size, math.inf)

    def __call__(self, x: Floats) -> Floats:
        task = self.task
        x = np.clip(np.where(task.integer, np.rint(x), x), task.lower, task.upper) + 0.0
        if (values := self.results.get(x.tobytes())) is None:
            if len(self.results) >= self.budget or self.reached_at[-1] < math.inf:
                raise Finished
            values = self.results[x.tobytes()] = task.function(x)
            if (np.where(task.equality, np.abs(values[1:]), values[1:]) <= TOLERANCE).all():
                reached = np.where(values[0] <= task.targets, len(self.results), math.inf)
                self.reached_at = np.minimum(self.reached_at, reached)
        return values

    def score(self, evaluations: float) -> float:
        """The percentage of the targets that this many evaluations reached."""
        return 100 * float(np.mean(self.reached_at <= evaluations))


def bbob(instance: int) -> Iterator[Task]:
    """COCO's 24 noiseless functions in 2, 5 and 10 variables, with targets from 1e2 to 1e-8."""
    import cocoex

    for size in (2, 5, 10):
        for number in range(1, 25):
            problem = cocoex.BareProblem("bbob", number, size, instance)
            yield Task(
                f"f{number} in {size}",
                lambda x, problem=problem: np.array([problem(x)]),
                np.full(size, -5.0),
                np.full(size, 5.0),
                np.zeros(size, dtype=bool),
                np.zeros(0, dtype=bool),
                problem.best_value() + 10.0 ** np.arange(2, -8.5, -0.5),
            )


def designs(_: int) -> Iterator[Task]:
    """The shipped constrained problems with a finite box, with relative targets to 1e-4."""
    folders = [PROBLEMS / name for name in ("paper", "cec2006", "engineering")]
    for path in (path for folder in folders for path in sorted(folder.glob("*.json"))):
        case = json.loads(path.read_bytes())
        model, reference = check(case["problem"]), case["reference"]
        domain, evaluator = model.program.domain, Evaluator(model.program.outputs)
        if (
            not reference.get("feasible", True)
            or not np.isfinite([domain.lower, domain.upper]).all()
        ):
            continue
        # A solver sees a variable with a list of values as an index into the list.
        lower, upper = domain.lower.copy(), domain.upper.copy()
        for positions, values in domain.lists:
            lower[positions], upper[positions] = 0, values.size - 1

        def function(x: Floats, lists=domain.lists, evaluator=evaluator) -> Floats:
            x = x.copy()
            for positions, values in lists:
                x[positions] = values[x[positions].astype(int)]
            return evaluator.at(x)

        best = model.sense * reference.get("objective_exact", reference["objective"])
        targets = best + max(abs(best), 0.01) * 10.0 ** -np.arange(1, 5)
        yield Task(
            path.stem, function, lower, upper, domain.discrete, model.program.equality, targets
        )


SUITES = {"bbob": bbob, "designs": designs}
