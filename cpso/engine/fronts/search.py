"""The search for a front: its ends first, then rounds that fill, widen, polish and check it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cpso.analysis.box import search_box
from cpso.analysis.structure import Structure
from cpso.engine.core import work
from cpso.engine.core.checkpoint import State
from cpso.engine.core.findings import Findings
from cpso.engine.core.run import Run
from cpso.engine.fronts.archive import FrontArchive
from cpso.engine.fronts.global_solves import Engine, GlobalSolves
from cpso.engine.fronts.holes import holes
from cpso.engine.fronts.hypervolume import ends, gain, spans
from cpso.engine.fronts.recombination import Recombination
from cpso.engine.fronts.scalarisation import Aim, LocalSolves
from cpso.model.arrays import Floats, Ints
from cpso.schema.result import StopReason

_LARGEST_JACOBIAN = 5_000_000  # entries; past this there are no local solves
# Looks with no notable gain that end recombination, without and with discrete variables.
_IDLE_LOOKS = {False: 2, True: 10}
_MOST_RECOMBINING = 1 * work.SECOND  # in a round
_NOTABLE = 1e-4  # a gain in hypervolume
_WORTH_A_ROUND, _MOST_ROUNDS = 2e-3, 6  # another follows a round that gained so much hypervolume
_INSIDE = 1e-3  # of a hole's sides: a point that gains less on the hole's ends is one of them
_NO_WORSE = 1e-9  # of the front's range, that polishing may lose in an objective
_POLISHING_PASSES = 3  # polishing changes which points are chosen, less each time
# Global solves in holes may fail this often, without and with discrete variables, and once more
# for each that succeeds.
_FAILURES = {False: 1, True: 3}
_WORTH_A_CHECK = (
    0.01  # of the front's range: the gain that is a success once there are enough points
)
_ON_A_SURFACE = 2  # points solved for each one wanted, as halving holes covers a surface unevenly
_TURNS_FOR_A_POINT = 3  # the most solves in holes in one stage, for each point wanted


@dataclass
class _Place:
    """How far the search has come."""

    stage: int = 0
    turns: int = 0
    idle: int = 0
    """Steps of this stage, and how many of them were in vain."""
    stage_began: float = 0.0
    rounds: int = 0
    record: Floats | None = None
    """The objectives of the best choice of points in this stage."""
    before: Floats | None = None
    """Those of the choice that this round began with."""
    waiting: list[int] = field(default_factory=list)
    """Serials of points to polish."""
    filled: list[int] = field(default_factory=list)
    checked: list[int] = field(default_factory=list)
    """Holes that had a local solve, and a global one."""


class FrontSearch:
    def __init__(self, archive: FrontArchive, engine: Callable[[Run], Engine], run: Run) -> None:
        self.run, self.archive, self.meter = run, archive, work.Meter(run)
        self.solves = GlobalSolves(run, archive, engine)
        self.domain = domain = archive.program.domain
        ones = np.ones(len(archive.goals))
        whole = replace(archive.program, objective=Aim(0 * ones, ones).formula(archive.goals, True))
        size = Structure(whole, run.poll).size
        self.declared = search_box(whole, run.structure.bounds)
        self.per_point = work.per_point(size, domain.size)
        has_continuous = bool(((domain.lower < domain.upper) & ~domain.discrete).any())
        self.descends = has_continuous and size.jacobian_entries <= _LARGEST_JACOBIAN
        run.incumbent.allowance = np.full(archive.program.row_count, run.settings.tolerance)
        self.place = _Place()
        self._stop: StopReason | None = None
        # Each takes a short step, and says whether it has more to do.
        opening = [self._find_an_end, self._find_the_middle, self._polish]
        each_round = [self._fill, self._recombine, self._polish, self._check_a_hole, self._polish]
        self._stages, self._round_begins = [*opening, *each_round], len(opening)

    @cached_property
    def _local(self) -> LocalSolves:
        return LocalSolves(self.archive.program, self.archive.goals, self.declared, self.meter)

    @cached_property
    def _recombination(self) -> Recombination:
        return Recombination(self.run, self.archive, self.declared, self.per_point, self.meter)

    def step(self) -> StopReason | None:
        place, archive = self.place, self.archive
        goes_on = self._stages[place.stage]()
        place.turns += 1
        if goes_on or self._stop:
            return self._stop
        place.stage, place.turns, place.idle, place.record = place.stage + 1, 0, 0, None
        place.stage_began = self.meter.work
        if place.stage < len(self._stages):
            if place.stage == self._round_begins + 1:
                place.before = archive.values[archive.chosen()]
            return None
        if archive.is_polished.any():
            archive.keep(archive.is_polished)
        assert place.before is not None
        place.stage, place.rounds = self._round_begins, place.rounds + 1
        gained = gain(place.before, archive.values[archive.chosen()]) > _WORTH_A_ROUND
        return None if gained and place.rounds < _MOST_ROUNDS else "converged"

    def _find_an_end(self) -> bool:
        archive, number = self.archive, self.place.turns
        start = archive.x[archive.values[:, number].argmin()] if len(archive) else None
        end = self.solves.solve(archive.goals[number], start)
        if self.solves.is_unbounded:
            assert end is not None
            archive.runaway, self._stop = (number, end), "unbounded"
        elif end is None:
            self._stop = "converged"
        return number + 1 < len(archive.goals)

    def _find_the_middle(self) -> bool:
        """An end says little of the variables that its objective does not depend on."""
        archive, start = self.archive, None
        aim = Aim(np.zeros(len(archive.goals)), np.ones(len(archive.goals)))
        if len(archive):
            aim = Aim(archive.values.min(axis=0), spans(archive.values))
            start = archive.x[aim.distances(archive.values).sum(axis=1).argmin()]
        self.solves.solve(aim.formula(archive.goals, sum_only=True), start)
        if not len(archive):
            self._stop = "converged"
        return False

    def _polish(self) -> bool:
        """Move a chosen point onto the front. Other points may be chosen once all have moved."""
        archive, place = self.archive, self.place
        if not self.descends:
            return False
        if not place.waiting:
            chosen = np.union1d(archive.chosen(), ends(archive.values))
            place.waiting = archive.serials[chosen[~archive.is_polished[chosen]]].tolist()
            place.idle += 1
            if not place.waiting or place.idle > _POLISHING_PASSES:
                place.waiting = []
                return False
        is_it = archive.serials == place.waiting[-1]
        if is_it.any():
            x, values = archive.x[is_it][0], archive.values[is_it][0]
            aim = Aim(values, spans(archive.values))
            end = self._local.solve(aim, x, values, worst=0.0)
            (found,), (violation,) = archive.measure(end[None])
            distances = aim.distances(found)
            archive.is_polished |= is_it
            feasible = violation <= self.run.settings.tolerance
            if feasible and distances.max() <= _NO_WORSE and distances.sum() < -_NO_WORSE:
                archive.keep(~is_it)
                archive.offer(end, is_polished=True)
            self.meter.end_generation()
        place.waiting.pop()
        return True

    def _largest_hole(self, among: Ints, tried: list[int]) -> tuple[Ints, Aim] | None:
        """Its two ends and its aim. It counts as tried from now on."""
        archive, known = self.archive, set(tried)
        for pair in among[holes(archive.values[among])]:
            low, high = sorted(archive.serials[pair].tolist())
            if (name := high * high + low) not in known:
                tried.append(name)
                a, b = archive.values[pair]
                return pair, Aim.between(a, b, spans(archive.values[among]))
        return None

    def _fill(self) -> bool:
        """A local solve in the largest hole between polished points."""
        archive, place = self.archive, self.place
        polished = np.flatnonzero(archive.is_polished)
        is_surface = len(archive.goals) > 2
        enough = polished.size >= archive.wanted * (_ON_A_SURFACE if is_surface else 1)
        if enough or max(place.idle, place.turns / _TURNS_FOR_A_POINT) > archive.wanted:
            return False
        if is_surface and polished.size and not place.turns:  # the ends' holes lie along its rim
            aim = Aim(archive.values[polished].max(axis=0), spans(archive.values[polished]))
            self._descend(aim, self.domain.snap(archive.x[polished].mean(axis=0)), -_INSIDE)
            return True
        if archive.ideal_point().size or not (hole := self._largest_hole(polished, place.filled)):
            return False
        pair, aim = hole
        a, b = archive.x[pair]
        bar = aim.value(archive.values[pair]).min() - _INSIDE
        is_one_choice = (a == b)[self.domain.discrete].all()
        for start in ([(a + b) / 2] if is_one_choice else []) + [a, b]:
            if self._descend(aim, start, bar):
                break
        else:
            place.idle += 1
        self.meter.end_generation()
        return True

    def _descend(self, aim: Aim, start: Floats, bar: float) -> bool:
        """Whether a local solve found a new point, whose value is below the bar."""
        archive = self.archive
        (values,), (violation,) = archive.measure(start[None])
        if violation == np.inf:
            return False
        end = self._local.solve(aim, start, values)
        (found,), _ = archive.measure(end[None])
        return bool(aim.value(found) < bar) and archive.offer(end, is_polished=True)

    def _recombine(self) -> bool:
        archive, place = self.archive, self.place
        if place.record is None:
            place.record = archive.values[archive.chosen()]
        self._recombination.breed()
        archive.thin()
        chosen = archive.values[archive.chosen()]
        place.idle += 1
        if gain(place.record, chosen) > _NOTABLE:
            place.record, place.idle = chosen, 0
        has_work = self.meter.work - place.stage_began < _MOST_RECOMBINING
        return has_work and place.idle < _IDLE_LOOKS[self.domain.has_discrete]

    def _check_a_hole(self) -> bool:
        """A global solve in the largest hole: is it empty, or was something missed?"""
        archive, place = self.archive, self.place
        if not (hole := self._largest_hole(archive.chosen(), place.checked)):
            return False
        aim, least = hole[1], _INSIDE
        if len(archive.chosen()) == archive.wanted:
            least = _WORTH_A_CHECK / (aim.scale / spans(archive.values)).max()
        known = aim.value(archive.values)
        if self.descends:  # what a descent finds is no reason for more global solves
            self._descend(aim, archive.x[known.argmin()], known.min() - _INSIDE)
            known = aim.value(archive.values)
        end = self.solves.solve(aim.formula(archive.goals), archive.x[known.argmin()])
        found = np.inf if end is None else aim.value(archive.measure(end[None])[0][0])
        place.idle += -1 if found < known.min() - least else 1
        has_turns = place.turns < _TURNS_FOR_A_POINT * archive.wanted
        return has_turns and place.idle < _FAILURES[self.domain.has_discrete]

    def findings(self, hurried: bool) -> Findings:
        """Only that there is no feasible point can be proved."""
        return Findings() if self.run.incumbent.feasible else self.solves.findings

    def close(self) -> None:
        """It holds nothing."""

    def state(self) -> State:
        return {"place": vars(self.place), "work": self.meter.work}

    def restore(self, state: State) -> None:
        self.place, self.meter.work = _Place(**state["place"]), state["work"]
