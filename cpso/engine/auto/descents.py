"""Local solves on the workspace: which solver to use, and what to do with the outcome."""

from functools import cached_property
from operator import attrgetter

import numpy as np

from cpso.analysis import lifting
from cpso.analysis.convexity import one_sided
from cpso.engine.auto.linear_rows import LinearRows
from cpso.engine.auto.sampling import FENCE
from cpso.engine.auto.schedule import Schedule
from cpso.engine.auto.workspace import Candidate, Workspace
from cpso.engine.refine.refiner import Descent, Refiner, Solver
from cpso.model.arrays import Bounds, Floats

_LARGEST_JACOBIAN = 5_000_000  # entries; past this the search goes without derivatives
_POLISHED = 8  # a local optimum is computed to full precision if it is among the best so many
_CHORDS = 8
_BY_RANK = attrgetter("rank")


class Descents:
    def __init__(self, space: Workspace) -> None:
        self.space = space
        self.available = space.effort.jacobian_entries <= _LARGEST_JACOBIAN
        domain = space.domain
        free = int(((domain.lower < domain.upper) & ~domain.discrete).sum())
        self.has_continuous = self.available and free > 0
        self.costs: dict[Solver, float] = {"slsqp": space.batch_work(1)}
        if self.available:
            self.costs = self.refiner.solve_work(free)
        # From afar, IPOPT's barrier carries it past many poor optima at which SLSQP would stop.
        self.ipopt_share = 1 + min(free / 10, 3) * bool(space.program.row_count)
        afar = {name: cost / self._share(name, True) for name, cost in self.costs.items()}
        self.solvers = {"near": Schedule(self.costs), "afar": Schedule(afar)}
        self._has_jumps = lifting.has_few_jumps(space.program)

    def _share(self, solver: Solver, afar: bool) -> float:
        return self.ipopt_share if afar and solver == "ipopt" else 1.0

    def _refiner(self, lifted: lifting.Lifting) -> Refiner:
        return Refiner(lifted, self.space.meter, self.space.best.allowance, self.space.offer)

    @cached_property
    def refiner(self) -> Refiner:
        return self._refiner(lifting.smoothed(self.space.program))

    @cached_property
    def linear(self) -> LinearRows:
        return LinearRows(self.space, self.refiner.derivatives)

    @cached_property
    def _on_one_piece(self) -> Refiner:
        return self._refiner(lifting.smoothed(self.space.program, hold_pieces=True))

    @cached_property
    def elastic(self) -> Refiner:
        space = self.space
        return Refiner(lifting.elastic(space.program), space.meter, np.zeros(0), space.offer)

    @cached_property
    def _one_sided(self) -> Refiner | None:
        space = self.space
        if not (self.available and space.program.equality.any()):
            return None
        a, b = space.sampler.uniform(2 * _CHORDS).reshape(2, _CHORDS, -1)
        evaluate = space.evaluator
        relaxed = one_sided(space.program, (evaluate(a) + evaluate(b)) / 2, evaluate((a + b) / 2))
        return self._refiner(lifting.smoothed(relaxed)) if relaxed else None

    def _worth_polishing(self, objective: float) -> bool:
        archive = self.space.archive
        if objective <= self.space.run.target or archive.find(objective) is not None:
            return False
        return len(archive.objectives) < _POLISHED or objective < archive.objectives[_POLISHED - 1]

    def settle(self, x: Floats, *, independent: bool = False, stride: float = 1.0) -> Candidate:
        """The local optimum near x with its discrete variables fixed. Counts as one generation.

        A `stride` below 1 shortens the first steps, to stay in the basin that x is in.
        """
        space = self.space
        space.meter.spend(200)
        found = space.offer(x)
        if self.has_continuous and (bounds := self.bounds_at(found.x)):
            end = self._descend(found.x, bounds, stride)
            found = end if end.rank <= found.rank or not found.feasible else found
        if found.feasible:
            space.archive.add(found.x, found.objective, independent)
        space.run.end_generation()
        return found

    def bounds_at(self, x: Floats) -> Bounds | None:
        """For a descent from x with its discrete variables fixed. None if that is hopeless."""
        domain, fence = self.space.domain, self.space.sampler.fence(x)
        if not (self.available and domain.has_discrete):
            return fence
        return self.narrowed(domain.held_at(x, fence))

    def narrowed(self, bounds: Bounds) -> Bounds | None:
        """With what the linear rows force: a variable that is switched off is fixed, not bounded.

        Other implied bounds would only repeat a row, which local solvers take badly.
        """
        if (implied := self.linear.narrowed(*bounds)) is None:
            return None
        (low, high), discrete = implied, self.space.domain.discrete
        fixed = high - low <= 1e-13 * self.space.sampler.unit(low)
        low, high = (
            np.where(fixed | discrete, new, old) for new, old in zip(implied, bounds, strict=True)
        )
        return low, np.where(fixed, low, high)

    def _descend(self, x: Floats, bounds: Bounds, stride: float) -> Candidate:
        space, began = self.space, self.space.meter.work
        afar = stride == 1 and not space.domain.has_discrete
        solvers = self.solvers["afar" if afar else "near"]
        unit, solver = stride * space.sampler.unit(x), solvers.next()
        ends = []

        def on_one_piece(origin: Floats) -> Floats:
            held = self._on_one_piece
            end = held.solve(origin, bounds, unit, held.cheapest(x.size), self._worth_polishing)
            ends.append(space.offer(end.x))
            return end.x

        if self._has_jumps and space.rng.random() < 0.5:
            x = on_one_piece(x)
        descent = self.refiner.solve(x, bounds, unit, solver, self._worth_polishing)
        ends.append(space.offer(descent.x))
        if self._has_jumps and not descent.converged:
            on_one_piece(descent.x)
        end: Candidate = min(ends, key=_BY_RANK)
        as_good = end.objective <= space.best.objective + space.archive.margin(space.best.objective)
        reward = 0.1 * end.feasible + 0.2 * as_good
        solvers.record(solver, space.meter.work - began, reward, self._share(solver, afar))
        return end

    def relax(self, x: Floats, bounds: Bounds | None = None) -> Descent:
        """The local optimum near x with the discrete variables taken as continuous."""
        if not self.available:
            return Descent(x, np.inf, feasible=False, converged=False)
        sampler = self.space.sampler
        bounds = bounds or sampler.fence(x)
        solver = self.refiner.cheapest(int((bounds[0] < bounds[1]).sum()))
        return self.refiner.solve(x, bounds, sampler.unit(x), solver, lambda _: False)

    def loosen(self, x: Floats) -> Floats:
        """A better start than x, if there is one: the optimum with curved equalities one-sided."""
        if (refiner := self._one_sided) is None:
            return x
        sampler, solver = self.space.sampler, refiner.cheapest(x.size)
        end = refiner.solve(x, sampler.fence(x), sampler.unit(x), solver, lambda _: False)
        return end.x if end.feasible and sampler.first.overshoot(end.x) < FENCE / 2 else x

    def least_violation(self, x: Floats) -> Candidate:
        """The point near x whose largest violation is least, within the declared bounds."""
        domain, unit = self.space.domain, self.space.sampler.unit(x)
        x = domain.snap(x)
        reach = np.where(domain.discrete, 0.0, 1e6 * unit)
        bounds = np.maximum(domain.lower, x - reach), np.minimum(domain.upper, x + reach)
        end = self.elastic.solve(x, bounds, unit, self.elastic.cheapest(x.size), lambda _: True)
        return self.space.offer(end.x)
