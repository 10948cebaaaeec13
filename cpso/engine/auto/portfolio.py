"""Which moves suit the model, and whose turn it is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cpso.engine.auto import restarts, scans
from cpso.engine.auto.branching import Brancher
from cpso.engine.auto.descents import Descents
from cpso.engine.auto.exploration import Explorer
from cpso.engine.auto.neighbours import Neighbours
from cpso.engine.auto.outer import OuterApproximation
from cpso.engine.auto.schedule import Schedule
from cpso.engine.auto.vertices import Vertices
from cpso.engine.auto.workspace import Workspace
from cpso.engine.checkpoint import State
from cpso.schema.problem import PAPER_SETTINGS

_OPENING = "opening"
_SWARM_SETTINGS = (PAPER_SETTINGS.keys() | {"neighborhood"}) - {"generations"}


@dataclass(frozen=True)
class Move:
    make: Callable[[], object]
    share: float
    """Of the work, relative to the other moves."""
    delay: float
    """The work that the others do before its first turn, in local solves."""


class Portfolio:
    def __init__(self, space: Workspace, descents: Descents, explorer: Explorer) -> None:
        self.space, self.descents, self.explorer = space, descents, explorer
        self.hopper = restarts.Hopper(space.best.x)
        self.brancher = Brancher(space, descents)
        self.outer = OuterApproximation(space, descents)
        self.neighbours = Neighbours(space, descents)
        self.opened = self.enumerated = False
        self.sparse = descents.available and "slsqp" not in descents.costs
        """A local solve is too dear to be the search's unit."""
        settings = space.run.settings
        self.swarm_wanted = any(getattr(settings, name) is not None for name in _SWARM_SETTINGS)

    @cached_property
    def vertices(self) -> Vertices | None:
        return Vertices.if_suited(self.space, self.descents) if self.descents.available else None

    @cached_property
    def vertices_suffice(self) -> bool:
        """Every local optimum is a vertex, and linear programs reach one far sooner than IPOPT."""
        return bool(self.sparse and self.vertices and self.vertices.leaders_are_concave(each=True))

    @cached_property
    def moves(self) -> dict[str, Move]:
        space, descents = self.space, self.descents
        # Batch moves cannot meet an equality that no variable solves; they only suggest starts.
        batch = 0.25 if space.complete.equalities_left or self.sparse else 1.0
        moves = {
            "restart": Move(lambda: restarts.restart(space, descents), 1.0, 0),
            "scan": Move(self._scan, 0.5 * batch, 1),
            "swarm": Move(self._explore, 1.5 * batch, 2),
            "hop": Move(self._hop, 1.0, 2),
        }
        if descents.available and space.program.row_count:
            moves["repair"] = Move(lambda: restarts.repair(space, descents), 0.5, 3)
        if self.neighbours.movable.size:
            # The moves above are blind to which variables are discrete, and make way.
            moves = {name: Move(m.make, m.share / 2.5, m.delay + 2) for name, m in moves.items()}
            moves["walk"] = Move(self.neighbours.walk, 0.5 if descents.has_continuous else 2.0, 0)
            if descents.has_continuous:
                moves["neighbour"] = Move(self.neighbours.hop, 1.5, 1)
            if descents.available:
                moves["branch"] = Move(self.brancher.step, 1.5, 0)
                moves["outer"] = Move(self.outer.step, 4.0, 0)
        if self.swarm_wanted:
            moves["swarm"] = replace(moves["swarm"], delay=0)
        if (
            self.sparse
            and not descents.refiner.program.row_count
            and space.effort.hessian_is_affordable
        ):
            moves["sweep"] = Move(self._sweep, 1.0, 0)
        if self.vertices:
            moves["vertices"] = Move(self._vertices, 2.0, 0)
        return moves

    @cached_property
    def schedule(self) -> Schedule[str]:
        solve = min(self.descents.costs.values())
        return Schedule({name: move.delay * solve for name, move in self.moves.items()})

    @property
    def exhausted(self) -> bool:
        """Nothing is left to try: every point was, or the model is linear and was solved."""
        return (self.enumerated or self.outer.finished) and not self.swarm_wanted

    def open(self) -> str:
        """The survey is the first generation. Then a descent from its best or the warm start."""
        space, descents = self.space, self.descents
        self.opened, x = True, space.survey[0]
        if self.sparse:
            x = scans.best_of(space, np.vstack([x, space.sampler.level(7)]))
        start = space.run.model.variables.start[space.reduction.kept]
        x, warm = np.where(np.isnan(start), x, start), not np.isnan(start).all()
        if warm:
            space.offer(x)
        space.end_generation(space.survey)
        self.enumerated = scans.enumerate_all(space)
        if self.enumerated:
            space.run.end_generation()
        elif self.vertices_suffice:
            self._vertices()
        elif self.sparse and space.domain.has_discrete and not warm:
            self.outer.step()
        else:
            if space.domain.has_discrete and not warm:
                x = self.outer.relaxed = descents.relax(x).x
            elif self.sparse and not warm:
                x = descents.loosen(x)
            descents.settle(x, independent=True, stride=0.1 if warm else 1.0)
        return _OPENING

    def play(self) -> str:
        names = [name for name in self.moves if name != "repair" or not self.space.best.feasible]
        if self.vertices_suffice and self.space.best.feasible:
            names = ["vertices", *["swarm"] * self.swarm_wanted]
        name = self.schedule.next(names)
        self.moves[name].make()
        return name

    def record(self, name: str, work: float, gained: bool) -> None:
        if name != _OPENING:
            self.schedule.record(name, work, gained, self.moves[name].share)

    def _explore(self) -> None:
        for x in self.explorer.step():
            if not self.vertices_suffice:
                self.descents.settle(x, independent=True, stride=0.05)

    def _scan(self) -> None:
        space = self.space
        x = space.anchor() if space.rng.random() < 0.7 else restarts.fresh_start(space)
        self.descents.settle(scans.scan(space, x), stride=0.01)

    def _sweep(self) -> None:
        space, descents = self.space, self.descents
        x = scans.sweep(space, descents.refiner.derivatives, space.anchor())
        descents.settle(x, stride=0.01)

    def _hop(self) -> None:
        self.hopper.step(self.space, lambda x: restarts.hop(self.space, self.descents, x))

    def _vertices(self) -> None:
        space = self.space
        assert self.vertices
        found = self.vertices.step()
        if found and found.feasible:
            # These come cheap and alike, so they count as evidence only where there is no other.
            space.archive.add(found.x, found.objective, independent=self.vertices_suffice)
        space.run.end_generation()

    @property
    def _hoppers(self) -> list[restarts.Hopper]:
        return [self.hopper, self.neighbours.walker, self.neighbours.hopper]

    def state(self) -> State:
        return {
            "stage": [self.opened, self.enumerated],
            # Making the schedule draws random numbers, so saving must not bring that forward.
            "schedule": vars(self.schedule) if self.opened else None,
            "explorer": self.explorer.state(),
            "hoppers": [vars(hopper) for hopper in self._hoppers],
            "brancher": {name: getattr(self.brancher, name) for name in Brancher.STATE},
            "outer": {name: getattr(self.outer, name) for name in OuterApproximation.STATE},
        }

    def restore(self, state: State) -> None:
        self.opened, self.enumerated = state["stage"]
        if self.opened:
            vars(self.schedule).update(state["schedule"])
        self.explorer.restore(state["explorer"])
        for hopper, fields in zip(self._hoppers, state["hoppers"], strict=True):
            vars(hopper).update(fields)
        vars(self.brancher).update(state["brancher"])
        vars(self.outer).update(state["outer"])
