"""Local solves for the heuristics: which solver to use, and what to do with the outcome."""

from functools import cached_property, partial
from operator import attrgetter

import numpy as np

from cpso.engine.core import sampling, work
from cpso.engine.core.checkpoint import State
from cpso.engine.core.pool import Candidate, Pool
from cpso.engine.core.problem import REACH, SearchProblem
from cpso.engine.core.schedule import Schedule
from cpso.engine.core.work import Meter
from cpso.engine.local.elastic import least_violating
from cpso.engine.local.refiner import Descent, Refiner, Solver
from cpso.model.arrays import Bounds, Floats
from cpso.presolve.chain import Chain, Step
from cpso.presolve.epigraph import epigraph, has_few_jumps, on_one_piece
from cpso.presolve.lifting import elastic, one_sided, widened
from cpso.solvers.outcome import Status
from cpso.tolerances import SPENT_TOLERANCE

POLISHING_STRIDE = 0.01  # from a point that is already near its optimum
_POLISHED = 8  # a local optimum is computed to full precision if it is among the best so many
_CHORDS = 8  # along which an equality's curvature is sampled
_STRAIGHT = 1e-9  # a chord that bulges by less than this share of the values is straight
_FIXED = 1e-13  # of a variable's range
_LONG_SOLVE, _SHORT_SOLVE = 2 * work.SECOND, 0.3 * work.SECOND
_PLAIN_CALL, _LONG_RELAXATION = 4 * work.SECOND, 1.2 * work.SECOND
_AFTER_ROUNDING = 0.1  # the stride
_SWITCHED_ON = 1e-4  # of the step to the next value
_UNTIL_FEASIBLE = 0.9 * work.SECOND  # a solve that is cut short before that is all wasted
_SHARE_IN_A_FIT = 100.0  # for Gauss-Newton, which the others rarely beat there
_NEAR_THE_BEST_FIT = 0.2  # of its objective; a fit that is further off is not polished
_OF_THE_TOLERANCE = 0.1
_NEAR_MISS = 1e3  # times the tolerance
_REWARD_IF_FEASIBLE, _REWARD_IF_BEST = 0.1, 0.2
# From afar, IPOPT's barrier carries it past many poor optima at which SLSQP would stop. Its share
# of the work rises by one for so many variables, up to this.
_VARIABLES_FOR_A_SHARE, _MOST_SHARES = 10, 4


class LocalSearch:
    """Descends from a start to a local optimum, and offers that to the pool."""

    def __init__(
        self, problem: SearchProblem, pool: Pool, meter: Meter, rng: np.random.Generator
    ) -> None:
        self._problem, self._pool, self._meter, self._rng = problem, pool, meter, rng
        self._free = problem.traits.free_continuous
        self.has_continuous = problem.traits.has_derivatives and self._free > 0
        self._schedules: dict[str, Schedule[Solver]] = {}
        self._solves = 0

    def refiner_for(self, *steps: Step, keeps_rows: bool = True) -> Refiner:
        allowance = self._problem.survey.allowance if keeps_rows else None
        return Refiner(
            Chain(self._problem.structure, steps), self._meter, allowance, self._pool.offer
        )

    @cached_property
    def refiner(self) -> Refiner:
        problem = self._problem
        chain = Chain(problem.structure, [epigraph])
        residuals = None if problem.program.row_count else problem.traits.residuals
        return Refiner(chain, self._meter, problem.survey.allowance, self._pool.offer, residuals)

    @cached_property
    def as_written(self) -> Refiner:
        """For the model before presolve."""
        chain = self._problem.chain
        if not (chain.reductions or chain.program.corners):
            return self.refiner
        return Refiner(Chain(chain.source, []), self._meter, offer=self._offer_as_written)

    def _offer_as_written(self, x: Floats) -> Candidate:
        return self._pool.offer(self._problem.chain.reduce_point(x))

    def plain_call(self) -> Candidate:
        """One solve from the user's start, as IPOPT alone would make it."""
        problem, domain = self._problem, self._problem.chain.source.program.domain
        x = np.clip(np.nan_to_num(problem.variables.start), domain.lower, domain.upper)
        bounds = domain.lower, domain.upper
        unit = np.minimum(problem.source_box.unit(x), np.maximum(np.abs(x), 1.0))
        end = self.as_written.solve(x, bounds, unit, "default ipopt", work_limit=_PLAIN_CALL)
        return self.record(self._offer_as_written(end.x), independent=True)

    @cached_property
    def elastic(self) -> Refiner:
        return self.refiner_for(elastic, keeps_rows=False)

    @cached_property
    def _on_one_piece(self) -> Refiner:
        return self.refiner_for(on_one_piece)

    @cached_property
    def _one_sided(self) -> Refiner | None:
        problem = self._problem
        if not (
            problem.traits.has_derivatives
            and (problem.program.equality & ~problem.structure.is_linear[1:]).any()
        ):
            return None
        a, b = sampling.uniform(problem.box, problem.domain, 2 * _CHORDS, self._rng).reshape(
            2, _CHORDS, -1
        )
        ends, middles = (
            (problem.evaluator(a) + problem.evaluator(b)) / 2,
            problem.evaluator((a + b) / 2),
        )
        bulge = np.nan_to_num(ends - middles, posinf=0, neginf=0)[:, 1:]
        noise = _STRAIGHT * np.nan_to_num(np.abs(ends) + np.abs(middles)).max(axis=0)[1:]
        convex, concave = (bulge > noise).any(axis=0), (bulge < -noise).any(axis=0)
        if not (problem.program.equality & (convex != concave)).any():
            return None
        return self.refiner_for(partial(one_sided, convex, concave), epigraph, keeps_rows=False)

    @cached_property
    def costs(self) -> dict[Solver, float]:
        """The work of a typical solve with each solver that suits the problem."""
        if not self.has_continuous:
            return {"slsqp": self._problem.batches.work(1) + work.local_solve(0)}
        return self.refiner.solve_work(self._free)

    @property
    def is_costly(self) -> bool:
        """A local solve costs too much to be the search's unit."""
        return "slsqp" not in self.costs

    def _share(self, solver: Solver, afar: bool) -> float:
        if solver == "gauss-newton" and self._problem.traits.is_a_fit:
            return _SHARE_IN_A_FIT
        if afar and solver != "slsqp" and self._problem.program.row_count:
            return min(1 + self._free / _VARIABLES_FOR_A_SHARE, _MOST_SHARES)
        return 1.0

    def _work_limit(self, thorough: bool = False) -> float:
        """A solve of a continuous problem is the only hope until some point is feasible."""
        if thorough or not (
            self._problem.domain.has_discrete or (self._pool.best.feasible and self._solves)
        ):
            return _LONG_SOLVE * (1 + self._solves)
        return _SHORT_SOLVE if self._pool.best.feasible else _UNTIL_FEASIBLE

    def _worth_polishing(self, objective: float) -> bool:
        archive = self._pool.archive
        if objective <= self._problem.target or archive.find(objective) is not None:
            return False
        if self._problem.traits.is_a_fit and archive.objectives:
            return objective < archive.objectives[0] + _NEAR_THE_BEST_FIT * abs(
                archive.objectives[0]
            )
        return len(archive.objectives) < _POLISHED or objective < archive.objectives[_POLISHED - 1]

    def descend(self, x: Floats, *, independent: bool = False, stride: float = 1.0) -> Candidate:
        """The local optimum near x with its discrete variables fixed. Counts as one generation.

        A `stride` below 1 shortens the first steps, to stay in the basin that x is in. An
        `independent` start owes nothing to the optima that are known.
        """
        self._meter.spend(work.arrays(x.size))
        found = self._pool.offer(x)
        if self.has_continuous and (bounds := self.bounds_at(found.x)):
            end = self._by_schedule(found.x, bounds, stride)
            found = end if end.rank <= found.rank or not found.feasible else found
            if self._just_misses(found):
                found = min(found, self.least_violation(found.x), key=attrgetter("rank"))
        return self.record(found, independent)

    def _just_misses(self, found: Candidate) -> bool:
        """Data with few digits can leave a plan feasible only within the tolerance."""
        is_near = found.rank[1] < _NEAR_MISS * self._problem.settings.tolerance
        return is_near and not self._pool.best.feasible and found.rank <= self._pool.best.rank

    def adopt(self, x: Floats) -> Candidate:
        """Polishes SCIP's point, which has spent its tolerance and counts only if that fails."""
        x, found = self._problem.domain.snap(x), None
        if self.has_continuous and (bounds := self.bounds_at(x)):
            found = self._by_schedule(x, bounds, POLISHING_STRIDE)
        theirs = self._problem.evaluator.at(x)[0]
        if found is None or not found.objective <= theirs + SPENT_TOLERANCE * abs(theirs):
            found = min(filter(None, [found, self._pool.offer(x)]), key=attrgetter("rank"))
        return self.record(found, independent=False)

    def settle(self, x: Floats, duals: Floats | None, polish: bool) -> None:
        """Takes the optimum of a linear or quadratic program, which may just miss its rows."""
        found = self._pool.offer(x, duals)
        if polish and not found.is_exact:
            self.descend(found.x, stride=POLISHING_STRIDE)
        else:
            self.record(found, independent=False)

    def record(self, found: Candidate, independent: bool) -> Candidate:
        if found.feasible:
            self._pool.archive.add(found.x, found.objective, independent)
        self._meter.end_generation()
        return found

    def bounds_at(self, x: Floats) -> Bounds | None:
        """For a descent from x with its discrete variables fixed. None if that is hopeless.

        A variable that the linear rows then switch off is fixed too. Other implied bounds would
        only repeat a row, which local solvers take badly.
        """
        problem, bounds = self._problem, self._problem.local_bounds(x)
        if not problem.domain.has_discrete:
            return bounds
        bounds = problem.domain.held_at(x, bounds)
        self._meter.work += work.propagation(problem.linear.rows.rows.size)
        if (implied := problem.linear.narrowed(*bounds)) is None:
            return None
        (low, high), discrete = implied, problem.domain.discrete
        fixed = high - low <= _FIXED * problem.box.unit(low)
        low, high = (
            np.where(fixed | discrete, new, old) for new, old in zip(implied, bounds, strict=True)
        )
        return low, np.where(fixed, low, high)

    def _by_schedule(self, x: Floats, bounds: Bounds, stride: float) -> Candidate:
        afar = stride == 1 and not self._problem.domain.has_discrete
        if (name := "afar" if afar else "near") not in self._schedules:
            first = {
                solver: cost / self._share(solver, afar) for solver, cost in self.costs.items()
            }
            self._schedules[name] = Schedule(first)
        solvers, began = self._schedules[name], self._meter.work
        solver = solvers.next()
        end = self.solve(x, bounds, solver, stride)
        reward = _REWARD_IF_FEASIBLE * end.feasible + _REWARD_IF_BEST * self._pool.is_as_good(end)
        solvers.record(solver, self._meter.work - began, reward, self._share(solver, afar))
        return end

    def solve(
        self, x: Floats, bounds: Bounds, solver: Solver, stride: float = 1.0, thorough: bool = False
    ) -> Candidate:
        """With this solver. A `thorough` solve goes to full precision, however poor its optimum."""
        pool, unit = self._pool, stride * self._problem.box.unit(x)
        worth = (lambda _: True) if thorough else self._worth_polishing
        work_limit = self._work_limit(thorough)
        has_jumps, ends = has_few_jumps(self._problem.program), []
        self._solves += 1

        def stay_on_the_piece(origin: Floats) -> Floats:
            held = self._on_one_piece
            end = held.solve(origin, bounds, unit, held.cheapest(x.size), worth, work_limit)
            ends.append(pool.offer(end.x))
            return end.x

        if has_jumps and (thorough or self._rng.integers(2)):
            x = stay_on_the_piece(x)
        descent = self.refiner.solve(x, bounds, unit, solver, worth, work_limit)
        trusted = descent.status is Status.CONVERGED and not self.refiner.chain.reductions
        ends.append(pool.offer(descent.x, descent.duals if trusted else None))
        if has_jumps and descent.status is not Status.CONVERGED:
            stay_on_the_piece(descent.x)
        return min(ends, key=attrgetter("rank"))

    def polish(self, x: Floats, by_every_solver: bool) -> None:
        x, solvers = self._problem.domain.snap(x), sorted(self.costs, key=self.costs.__getitem__)
        if bounds := self.bounds_at(x):
            for solver in solvers if by_every_solver else solvers[:1]:
                self.record(self.solve(x, bounds, solver, POLISHING_STRIDE, thorough=True), False)

    def relax(
        self,
        x: Floats,
        refiner: Refiner | None = None,
        patiently: bool = False,
    ) -> Descent:
        """The local optimum near x with the discrete variables taken as continuous."""
        problem = self._problem
        if not problem.traits.has_derivatives:
            return Descent(x)
        refiner, bounds = refiner or self.refiner, problem.local_bounds(x)
        solver = refiner.cheapest(int((bounds[0] < bounds[1]).sum()))
        work_limit = _LONG_RELAXATION if patiently else self._work_limit()
        return refiner.solve(x, bounds, problem.box.unit(x), solver, work_limit=work_limit)

    @cached_property
    def root(self) -> Descent:
        """The relaxation's optimum, from the less violating of two plain starts. Among many curved
        equalities the continuous variables start at one, since a product has no slope at zero."""
        problem, is_continuous = self._problem, ~self._problem.domain.discrete
        low = is_continuous & problem.traits.is_mostly_nonconvex
        starts = problem.started_at(np.array([low, np.ones(low.size)]))
        violations = [problem.program.violation(values) for values in problem.evaluator(starts)]
        x = starts[np.argmin(violations)] if min(violations) < np.inf else problem.plain_start()
        return self.relax(x, patiently=True)

    def round_off(self, relaxed: Descent) -> None:
        """Descends from the values above, which switch more on, or else from the nearest."""
        if not relaxed.feasible:
            self._meter.end_generation()
            return
        domain, x = self._problem.domain, relaxed.x
        below, above = domain.around(x)
        up = np.where(x - below > _SWITCHED_ON * (above - below), above, domain.snap(x))
        if not self.descend(up, independent=True, stride=_AFTER_ROUNDING).feasible:
            self.descend(x, stride=_AFTER_ROUNDING)

    def convexified(self, x: Floats) -> Floats:
        """A better start than x, if there is one: the optimum with curved equalities one-sided."""
        if (refiner := self._one_sided) is None:
            return x
        end = self.relax(x, refiner=refiner)
        return end.x if end.feasible and self._problem.box.overshoot(end.x) < REACH / 2 else x

    def within_tolerance(self, x: Floats) -> Floats:
        """An optimum with the rows widened a little, which degenerate equalities need."""
        return self.relax(x, refiner=self._widened).x

    @cached_property
    def _widened(self) -> Refiner:
        room = _OF_THE_TOLERANCE * self._problem.settings.tolerance
        return self.refiner_for(partial(widened, room), epigraph, keeps_rows=False)

    def least_violation(self, x: Floats) -> Candidate:
        """The point near x whose largest violation is least, within the declared bounds."""
        return self._pool.offer(least_violating(self.elastic, x, self._problem.box))

    def state(self) -> State:
        return {name: vars(schedule) for name, schedule in self._schedules.items()}

    def restore(self, state: State) -> None:
        self._schedules = {name: Schedule(**fields) for name, fields in state.items()}
