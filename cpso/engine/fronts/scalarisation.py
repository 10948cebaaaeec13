"""One objective in place of several: the augmented Chebyshev distance from a reference point."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from cpso.analysis.box import Box
from cpso.analysis.structure import Structure
from cpso.engine.core.problem import REACH
from cpso.engine.core.work import Meter
from cpso.engine.local.refiner import Refiner
from cpso.model.arrays import Floats
from cpso.model.graph import Graph, Node
from cpso.model.program import Program, Rows
from cpso.presolve.chain import Chain
from cpso.presolve.epigraph import epigraph

_AUGMENTATION = 1e-3  # the weight of the sum, which rules out points that are only weakly efficient
_OFFSET = 3.0  # keeps the objective from zero, where a relative gap means nothing
_THINNEST = 1e-3  # side of a hole, against its longest, each as a share of the front's range
_STRIDE = 0.1  # of a variable's range: short first steps stay on the piece of the front
_FAR = 1e6  # scales; the solvers want finite bounds


@dataclass(frozen=True)
class Aim:
    """Go as far below `reference` as possible in every objective, each measured by its `scale`."""

    reference: Floats
    scale: Floats

    @classmethod
    def between(cls, a: Floats, b: Floats, spans: Floats) -> Self:
        """Along the diagonal of the box that two points span."""
        sides = np.abs(a - b)
        return cls(np.maximum(a, b), np.maximum(sides, _THINNEST * (sides / spans).max() * spans))

    def distances(self, values: Floats) -> Floats:
        return (values - self.reference) / self.scale

    def value(self, values: Floats) -> Floats:
        distances = self.distances(values)
        value: Floats = distances.max(axis=-1) + _AUGMENTATION * distances.sum(axis=-1)
        return value

    def formula(self, goals: list[Node], sum_only: bool = False) -> Node:
        graph = Graph()
        apply, constant = graph.apply, graph.constant
        distances = [
            apply("mul", apply("sub", goal, constant(reference)), constant(1 / scale))
            for goal, reference, scale in zip(goals, self.reference, self.scale, strict=True)
        ]
        total = reduce(lambda a, b: apply("add", a, b), distances)
        if not sum_only:
            worst = reduce(lambda a, b: apply("max", a, b), distances)
            total = apply("add", worst, apply("mul", constant(_AUGMENTATION), total))
        return apply("add", total, constant(_OFFSET))


class LocalSolves:
    """Solves for any aim with one set of derivatives: the aim is in variables that a solve pins.

    After the problem's own variables come each distance, the worst, the reference and the scale.
    """

    def __init__(self, program: Program, goals: list[Node], box: Box, meter: Meter) -> None:
        self._domain, self._box = program.domain, box
        graph, count, size = Graph(), len(goals), program.domain.size
        apply = graph.apply
        free, reference, scale = np.split(
            size + np.arange(3 * count + 1), [count + 1, 2 * count + 1]
        )
        distances, worst = graph.variable(free[:-1]), graph.variable(free[-1:])
        limits = apply(
            "add", graph.variable(reference), apply("mul", graph.variable(scale), distances)
        )
        rows = [
            Rows(apply("sub", goal, graph.take([limits], np.array([k]))), False)
            for k, goal in enumerate(goals)
        ]
        rows.append(Rows(apply("sub", distances, worst), False))
        weights = np.append(np.full(count, _AUGMENTATION), 1.0)
        objective = apply(
            "add", graph.linear(weights[None], graph.variable(free)), graph.constant(_OFFSET)
        )
        domain = program.domain.extended(np.zeros(3 * count + 1, dtype=bool))
        lifted = replace(program, domain=domain, objective=objective, rows=(*program.rows, *rows))
        self._refiner = Refiner(Chain(Structure(lifted, meter.poll), [epigraph]), meter)

    def solve(self, aim: Aim, x: Floats, values: Floats, worst: float = _FAR) -> Floats:
        """From x with its objectives `values`, its discrete variables fixed, and no distance
        above `worst`."""
        domain, unit, distances = self._domain, self._box.unit(x), aim.distances(values)
        reach = (
            np.maximum(domain.lower, x - REACH * unit),
            np.minimum(domain.upper, x + REACH * unit),
        )
        lower, upper = domain.held_at(x, reach)
        pinned, far = np.append(aim.reference, aim.scale), np.full(values.size, _FAR)
        start = np.concatenate([x, distances, [distances.max()], pinned])
        lower = np.concatenate([lower, -far, [-_FAR], pinned])
        upper = np.concatenate([upper, far, [worst], pinned])
        units = np.append(_STRIDE * unit, np.ones(start.size - x.size))
        solver = self._refiner.cheapest(int((lower < upper).sum()))
        end = self._refiner.solve(start, (lower, upper), units, solver, lambda _: True, False)
        return domain.snap(end.x[: x.size])
