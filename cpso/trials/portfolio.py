"""The method `auto` for outputs: which search runs when.

It begins with one descent, which is all that a small budget allows. Then further descents and
runs of CMA-ES take turns, by their shares of the trials. Searches are asked oldest first, and a
new one starts whenever none has a point to offer, so no worker ever waits for another.
"""

from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from cpso.engine.core.checkpoint import State
from cpso.model.arrays import Floats
from cpso.trials.archive import Sample
from cpso.trials.context import Context, Tag, Wish
from cpso.trials.covariance import CovarianceSearch, default_population
from cpso.trials.gaussian import Gaussian
from cpso.trials.lines import LineSearch, SeparabilityTest
from cpso.trials.merit import Merit
from cpso.trials.packing import pack, unpack
from cpso.trials.region import Region
from cpso.trials.screening import Screening
from cpso.trials.slopes import SlopeProbe, are_near
from cpso.trials.trust_region import Request, TrustRegion

Method = TrustRegion | CovarianceSearch | LineSearch | SeparabilityTest | Screening | SlopeProbe

_FIRST_RADIUS = 0.3  # of the sampling box, so that the first models see its overall trend
_RADIUS_AT_A_START = 0.1  # a start that the user gave is worth staying near
_RESTART_RADIUS = 0.15
_SCREENED = 1.0  # random points for each variable, of which the best starts a descent
_HOPS = 0.3  # the share of later descents that start near the best point
_HOPS_WITH_ROWS = 0.5
_DISCRETE_HOPS = 0.4

_COVARIANCE_SHARE = 2.0  # trials of CMA-ES for each trial of a descent
_COVARIANCE_SHARE_WITH_ROWS = 0.3  # and none with equalities, which its points never meet
_LEAD_OF_DESCENTS = 25  # trials for each variable, with constraints or discrete variables
_LONG_DESCENT = 65  # trials for each variable; one that takes more may be creeping along a kink
_SIGMA = 0.2
_FIRST_POPULATION = 2.0  # times the usual one
_POPULATION_GROWTH = 2.0
_GENERATIONS = 15  # for each variable, that the rest of the budget must allow a population

_SEPARABLE_PATIENCE = 50  # trials for each variable without a gain, after which line searches end
_OTHER_PATIENCE = 15
_LINES_AFTER = 150  # trials for each variable, when the objective is not separable
_POLISHING = 10  # trials for each variable at the end of a budget, but no more than this share:
_POLISHING_SHARE = 0.2

_NOTABLE = 1e-6  # a relative gain that keeps a run without a budget going
_STALL = 150  # trials for each variable without one, or as many as it took to get there
_AGREEING = 8  # descents from random starts that all end at the best point also end the run


@dataclass
class Schedule:
    """All that the portfolio remembers."""

    running: dict[str, Method] = field(default_factory=dict)
    """By number, in the order in which they are asked."""
    started: int = 0
    descent_trials: int = 0
    covariance_trials: int = 0
    covariance_runs: int = 0
    tested: bool = False
    searched_lines: bool = False
    polished: bool = False
    needs_polish: bool = False
    """The best point is not from a descent."""
    probed: Floats | None = None
    """Where the slopes for a fit's standard errors were last measured."""
    notable: list[float] = field(default_factory=lambda: [np.inf, np.inf])
    notable_at: int = 0
    """The rank of the best point after the last notable gain, and the trials until then."""
    agreeing: int = 0
    disagreeing: int = 0


_CLASSES = Schedule, Sample, Region, Merit, Request, Gaussian, *get_args(Method)


class Portfolio:
    """Starts the searches, shares the trials among them, and says when more are of no use."""

    def __init__(self, context: Context) -> None:
        self.context, self.schedule = context, Schedule()

    @property
    def stalled(self) -> bool:
        schedule, size = self.schedule, self.context.space.size
        if any(isinstance(method, SlopeProbe) for method in schedule.running.values()):
            return False
        idle = self.context.proposed - schedule.notable_at
        is_unimodal = schedule.agreeing >= _AGREEING and not schedule.disagreeing
        is_stalled = is_unimodal or idle > max(_STALL * (size + 1), schedule.notable_at)
        return is_stalled and not self._lacks_slopes()

    def ask(self) -> Wish | None:
        context, schedule = self.context, self.schedule
        self._start_urgent_work()
        while True:
            for number, method in list(schedule.running.items()):
                if wish := method.ask(context):
                    is_covariance = isinstance(method, CovarianceSearch)
                    schedule.covariance_trials += is_covariance
                    schedule.descent_trials += isinstance(method, TrustRegion | Screening)
                    return wish[0], [int(number), *wish[1]]
                if method.done:
                    del schedule.running[number]
                    self._follow_up(method)
                    break
            else:
                self._start(self._next_method())

    def tell(self, tag: Tag, sample: Sample | None, is_new: bool) -> None:
        schedule = self.schedule
        method = schedule.running.get(str(tag[0]))
        if method:
            method.tell(self.context, tag[1:], sample, is_new)
        if is_new and sample and sample is self.context.best:
            schedule.needs_polish = not isinstance(method, TrustRegion | SlopeProbe)
            pairs = zip(sample.rank, schedule.notable, strict=True)
            if any(new < old - _NOTABLE * abs(new) for new, old in pairs):
                schedule.notable, schedule.notable_at = list(sample.rank), self.context.proposed

    def _start(self, method: Method, urgent: bool = False) -> None:
        schedule = self.schedule
        schedule.started += 1
        entry = {str(schedule.started): method}
        schedule.running = entry | schedule.running if urgent else schedule.running | entry

    def _start_urgent_work(self) -> None:
        context, schedule, best = self.context, self.schedule, self.context.best
        size, first = context.space.size, schedule.running.get("1")
        if not schedule.started:
            x = context.first_point
            u = context.space.middle if x is None else context.space.coordinates(x)
            self._start(TrustRegion.at(context, best or u, self._first_radius))
        elif not schedule.tested and isinstance(first, TrustRegion) and first.steps:
            schedule.tested = True
            if test := SeparabilityTest.after_stencil(context, first.start, self._first_radius):
                self._start(test, urgent=True)
        if self._should_pause_the_descent():
            self._start(self._next_method(after_a_descent=True), urgent=True)
        if best is None or context.budget is None:
            return
        slopes = 2 * size if context.model.fit and context.budget >= 10 * size else 0
        polishing = min(_POLISHING * (size + 1), _POLISHING_SHARE * context.budget) + slopes
        if schedule.needs_polish and not schedule.polished and context.trials_left <= polishing:
            schedule.polished = True
            spreads = [
                m.spread for m in schedule.running.values() if isinstance(m, CovarianceSearch)
            ]
            self._start(TrustRegion.at(context, best, min([0.02, *spreads]) / 2), urgent=True)
        if context.trials_left == slopes:
            self._measure_slopes()

    @property
    def _first_radius(self) -> float:
        model, space = self.context.model, self.context.space
        offsets = np.abs(space.coordinates(model.variables.start) - space.middle)
        has_start = (offsets[~space.discrete] > 1e-9).any()  # the middle is no information
        is_informed = has_start or model.problem.known or space.is_open
        return _RADIUS_AT_A_START if is_informed else _FIRST_RADIUS

    def _should_pause_the_descent(self) -> bool:
        """Whether the leading search is a long descent that is due to let another one run."""
        context, schedule = self.context, self.schedule
        leading = next(iter(schedule.running.values()), None)
        long = _LONG_DESCENT * (context.space.size + 2)
        if not isinstance(leading, TrustRegion) or context.trials_left < 3 * long:
            return False
        # Spare workers add probes, which must not make a descent look slow.
        if min(leading.asked, 2 * leading.steps) < long * (1 + leading.pauses / 2):
            return False
        leading.pauses += 1
        return True

    def _is_covariance_due(self) -> bool:
        formulas, schedule, space = self.context.formulas, self.schedule, self.context.space
        is_running = any(isinstance(m, CovarianceSearch) for m in schedule.running.values())
        if is_running or (formulas.equality & ~formulas.known).any():
            return False
        if formulas.known.all() and not space.discrete.any():
            return schedule.covariance_trials < _COVARIANCE_SHARE * schedule.descent_trials
        trials = schedule.descent_trials - _LEAD_OF_DESCENTS * (space.size + 2)
        share = _COVARIANCE_SHARE if formulas.known.all() else _COVARIANCE_SHARE_WITH_ROWS
        return schedule.covariance_trials < share * trials

    def _lacks_slopes(self) -> bool:
        context, probed = self.context, self.schedule.probed
        if not context.model.fit or not context.best or context.space.discrete.all():
            return False
        return probed is None or not are_near(context, probed, context.best.u)

    def _measure_slopes(self) -> None:
        if self._lacks_slopes() and (best := self.context.best):
            self.schedule.probed = best.u
            self._start(SlopeProbe(best), urgent=True)

    def _follow_up(self, method: Method) -> None:
        """Start whatever should come next when a search has ended."""
        context, schedule, best = self.context, self.schedule, self.context.best
        if isinstance(method, Screening) and method.best:
            self._start(TrustRegion.at(context, method.best, _RESTART_RADIUS), urgent=True)
        elif isinstance(method, SeparabilityTest) and method.passed and best:
            schedule.searched_lines = True
            schedule.running.pop("1", None)
            self._start(LineSearch.at(best, _SEPARABLE_PATIENCE), urgent=True)
        elif isinstance(method, LineSearch | CovarianceSearch) and schedule.needs_polish and best:
            schedule.needs_polish = False
            self._start(TrustRegion.at(context, best, 1e-3), urgent=True)
        elif isinstance(method, TrustRegion) and method.centre and best:
            if method.converged:
                context.add_optimum(method.centre)
            if np.abs(method.centre.u - best.u).max() > 0.02:
                schedule.disagreeing += 1
            elif np.abs(method.start - best.u).max() > 0.1:
                schedule.agreeing += 1
            self._measure_slopes()

    def _next_method(self, after_a_descent: bool = False) -> Method:
        context, schedule, rng = self.context, self.schedule, self.context.rng
        space, best, equality = context.space, context.best, context.formulas.equality
        lines_are_due = context.proposed > _LINES_AFTER * space.size and not schedule.searched_lines
        if best and lines_are_due and not equality.size:
            schedule.searched_lines = True
            return LineSearch.at(best, _OTHER_PATIENCE)
        has_descended = after_a_descent or "1" not in schedule.running
        if (
            best
            and (has_descended or context.parallelism > 2 * space.size)
            and self._is_covariance_due()
        ):
            return self._covariance_search()
        if best and space.discrete.any() and rng.random() < _DISCRETE_HOPS:
            return self._discrete_hop(best)
        if best and rng.random() < (_HOPS_WITH_ROWS if equality.size else _HOPS):
            return self._hop(best)
        return Screening(int(_SCREENED * space.size) + 1, self._spread())

    def _spread(self) -> float:
        """Where bounds are missing, each start looks a random distance beyond the sampling box."""
        return 30 ** (self.context.rng.random() ** 2) if self.context.space.is_open else 1.0

    def _covariance_search(self) -> CovarianceSearch:
        """With a larger population each time, as far as the budget lets it converge."""
        context, schedule, space = self.context, self.schedule, self.context.space
        usual = default_population(space.size)
        wanted = usual * _FIRST_POPULATION * _POPULATION_GROWTH ** (schedule.covariance_runs % 6)
        affordable = context.trials_left / (_GENERATIONS * (space.size + 2))
        population = int(max(usual, min(context.parallelism, 4 * usual), min(wanted, affordable)))
        mean, spread = space.middle, 1.0
        if schedule.covariance_runs:
            mean, spread = mean + 0.8 * (space.sample(context.rng) - mean), self._spread()
        if space.is_open and context.best:
            mean = np.where(space.upper - space.lower > 1.5, context.best.u, mean)
        schedule.covariance_runs += 1
        return CovarianceSearch.at(context, mean, _SIGMA * spread, population)

    def _hop(self, best: Sample) -> TrustRegion:
        """From the best point with one or two variables drawn anew, or with all of them shaken."""
        space, rng = self.context.space, self.context.rng
        reach = 10 ** rng.uniform(-1.7, -0.5) * max(1.0, np.abs(best.u - space.middle).max())
        u = best.u + reach * rng.normal(size=space.size)
        if rng.random() < 0.5:
            u, changed = best.u.copy(), rng.integers(space.size, size=rng.integers(1, 3))
            u[changed] = space.sample(rng, self._spread())[changed]
        return TrustRegion.at(self.context, u, reach / 2)

    def _discrete_hop(self, best: Sample) -> TrustRegion:
        """With a few discrete variables moved to a next value, and the others optimised again."""
        space, rng = self.context.space, self.context.rng
        u, sides = best.u.copy(), space.neighbours(best.u)
        for j in rng.choice(np.flatnonzero(space.discrete), rng.geometric(0.55)):
            options = [side[j] for side in sides if abs(side[j] - best.u[j]) > 1e-15]
            u[j] = rng.choice(options) if options else u[j]
        return TrustRegion.at(self.context, u, 0.05, holds_discrete=True)

    def state(self) -> State:
        state: State = pack(self.schedule)
        return state

    def restore(self, state: State) -> None:
        self.schedule = unpack(state, _CLASSES)
