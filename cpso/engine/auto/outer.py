"""Outer approximation: a mixed-integer linear program of tangents proposes the discrete values.

On a convex model this converges to the optimum. Elsewhere a tangent may cut off good points, so
tangents are moved back until they admit every point visited, may be violated at a price, and are
forgotten after a short episode.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from cpso.analysis.lifting import Lifting, has_corners
from cpso.analysis.products import linearised_products
from cpso.arrays import Floats, Mask
from cpso.engine.auto.descents import Descents
from cpso.engine.auto.restarts import fresh_start
from cpso.engine.auto.workspace import Workspace
from cpso.engine.refine.highs import LinearProgram
from cpso.evaluation.derivatives import Derivatives

_PRICE = 100.0  # of violating a scaled tangent, in scaled objective
_EPISODE_WORK = 30_000


class OuterApproximation:
    STATE = ("episodes", "local_work", "global_work", "held_share", "finished")

    def __init__(self, space: Workspace, descents: Descents) -> None:
        self.space = space
        self.descents = descents
        self.episodes = 0
        self.relaxed: Floats | None = None
        """An optimum of the relaxation that no episode has started from yet."""
        self.local_work = self.global_work = 0.0
        self.held_share = 0.4
        """Of the discrete variables in a local episode. Adapts, so that those stay short."""
        self.finished = False
        """The linear program was the model itself, and was solved to the end."""

    @cached_property
    def form(self) -> tuple[Lifting, Derivatives]:
        box, smooth = self.space.sampler.first, self.descents.refiner
        extra = np.full(smooth.lifting.pinned.size, np.inf)
        lower = np.append(box.floor, -extra)
        upper = np.append(box.ceiling, extra)
        lifting = linearised_products(smooth.program, lower, upper)
        if lifting.program is smooth.program:
            return lifting, smooth.derivatives
        self.space.meter.spend(20 * len(lifting.program.nodes))
        return lifting, Derivatives(lifting.program, self.space.run.poll)

    def lift(self, x: Floats) -> Floats:
        return self.form[0].extend(self.descents.refiner.lifting.extend(x))

    def step(self) -> None:
        space, rng, domain = self.space, self.space.rng, self.space.domain
        local = space.best.feasible and self.local_work < self.global_work
        self.episodes += not local
        x, self.relaxed = space.anchor() if local else self.relaxed, None
        if x is None:
            x = self.descents.relax(fresh_start(space)).x
        lower, upper = space.sampler.fence(x)
        if local:  # a large neighbourhood: some discrete variables stay, the others stay near
            reach = np.where(
                rng.random(x.size) < self.held_share * rng.uniform(0.6, 1.2), 0, rng.geometric(0.4)
            )
            lower = np.where(domain.discrete, np.maximum(lower, domain.step(x, -reach)), lower)
            upper = np.where(domain.discrete, np.minimum(upper, domain.step(x, reach)), upper)
        master = _Master(self, x, lower, upper)
        master.add_tangents(x)
        until = space.meter.work + _EPISODE_WORK * (1 if local else self.episodes)
        tried = {x[domain.discrete].tobytes()} if local else set()
        if local:
            master.exclude(x)
        generation, began = space.run.generation, space.meter.work
        while space.meter.work < until:
            proposal = master.solve(100 if local else 50 * self.episodes)
            decisive = master.exact and master.proved and not local
            if proposal is None and space.best.feasible and not self.descents.has_continuous:
                self.finished = decisive
            if (
                proposal is None
                or (key := domain.snap(proposal)[domain.discrete].tobytes()) in tried
            ):
                break
            tried.add(key)
            found = self.descents.settle(proposal, independent=not local)
            if master.exact:
                self.finished = decisive and found.feasible
                break
            master.add_tangents(proposal)
            if self.descents.has_continuous:
                master.add_tangents(found.x)
            master.exclude(found.x)
        work = space.meter.work - began + 1000
        self.local_work += work * local
        self.global_work += work * (not local)
        if local:
            change = 0.1 if work > 2 * _EPISODE_WORK else -0.05
            self.held_share = float(np.clip(self.held_share + change, 0, 0.9))
        if generation == space.run.generation:
            space.run.end_generation()


class _Master:
    """Columns: the lifted variables, scaled; the objective, and a violation for each row."""

    def __init__(self, outer: OuterApproximation, x: Floats, lower: Floats, upper: Floats) -> None:
        self.space, self.lift = outer.space, outer.lift
        lifting, self.derivatives = outer.form
        domain = lifting.program.domain
        self.size = x.size
        self.lower = np.append(lower, domain.lower[x.size :])
        self.upper = np.append(upper, domain.upper[x.size :])
        self.integer = domain.integer
        self.equality = np.append(False, lifting.program.equality)
        self.curved = self.derivatives.nonlinear
        self.exact = not self.curved.any() and not has_corners(lifting.program)
        self.proved = False

        origin, width = self.lift(x), self.space.sampler.unit(x)
        self.unit = np.append(
            np.clip(30 * np.abs(x), 1e-2 * width, width), np.maximum(np.abs(origin[x.size :]), 1.0)
        )
        self.unit[self.integer] = 1.0
        self.points: list[Floats] = []
        self.values: list[Floats] = []
        self.slopes: list[csr_array] = []
        self.exclusions: list[tuple[Floats, float]] = []

    def add_tangents(self, x: Floats) -> None:
        derivatives, point = self.derivatives, self.lift(x)
        entries = derivatives.slopes(point) * self.unit[derivatives.columns]
        values = derivatives.values(point)
        broken = np.bincount(derivatives.rows, ~np.isfinite(entries), values.size) > 0
        self.points.append(point / self.unit)
        self.values.append(np.where(broken, np.nan, values))
        self.slopes.append(derivatives.matrix(np.nan_to_num(entries, posinf=0, neginf=0)))

    def exclude(self, x: Floats) -> None:
        """Forbid these discrete values, where each is at a bound and so one row can say it."""
        free = self.space.domain.discrete & (self.lower < self.upper)[: self.size]
        low, high = x == self.lower[: self.size], x == self.upper[: self.size]
        if (low | high)[free].all() and self.space.domain.integer[free].all():
            signs = np.append(np.where(low, -1.0, 1.0) * free, np.zeros(self.unit.size - self.size))
            self.exclusions.append((signs, float(signs[: self.size] @ x) - 1))

    def cuts(self) -> tuple[csr_array, Floats, np.ndarray]:
        """Rows a·z <= b, and the output that each comes from."""
        points, values = np.array(self.points), np.array(self.values)
        blocks, limits, owners = [], [], []
        for k, slopes in enumerate(self.slopes):
            predicted = values[k] + (slopes @ (points - points[k]).T).T
            error = np.nan_to_num(predicted - values, posinf=0, neginf=0)
            intercept = slopes @ points[k] - values[k]
            usable: Mask = np.isfinite(intercept) & (self.curved | (k == 0))
            for sign, rows in ((1.0, usable), (-1.0, usable & self.equality)):
                blocks.append(sign * slopes[rows])
                limits.append((sign * intercept + self.curved * (sign * error).max(axis=0))[rows])
                owners.append(np.flatnonzero(rows))
        return csr_array(vstack(blocks)), np.concatenate(limits), np.concatenate(owners)

    def solve(self, nodes: int) -> Floats | None:
        space = self.space
        matrix, limits, owners = self.cuts()
        space.meter.spend(1000 + 400 * len(self.slopes))
        sizes = abs(matrix).max(axis=1).toarray().ravel()
        aims = owners == 0
        objective_unit = float(np.median(sizes[aims])) if aims.any() else 0.0
        if space.best.feasible:  # HiGHS's tolerances are absolute, and must stay below the gains
            objective_unit = np.clip(
                abs(space.best.objective), 1e-3 * objective_unit, objective_unit
            )
        objective_unit = objective_unit or 1.0
        sizes = np.where(aims, objective_unit, np.where(sizes > 0, sizes, 1.0))
        soft = np.union1d([0], np.flatnonzero(self.curved))
        slackened = np.flatnonzero(np.isin(owners, soft))
        slack = csr_array(
            (-np.ones(slackened.size), (slackened, soft.searchsorted(owners[slackened]))),
            shape=(owners.size, soft.size),
        )
        matrix, limits = (
            hstack([diags_array(1 / sizes) @ matrix, slack], format="csr"),
            limits / sizes,
        )
        if self.exclusions:
            signs, most = zip(*self.exclusions, strict=True)
            matrix = vstack(
                [matrix, csr_array(np.pad(signs, ((0, 0), (0, soft.size))))], format="csr"
            )
            limits = np.append(limits, most)

        cutoff = np.inf
        if space.best.feasible:
            best = space.best.objective
            cutoff = (best - 10 * space.archive.margin(best)) / objective_unit - 2e-6
        cost = np.concatenate([np.zeros(self.unit.size), [1.0], np.full(soft.size - 1, _PRICE)])
        lower = np.concatenate(
            [self.lower / self.unit, [-np.inf if aims.any() else 0], np.zeros(soft.size - 1)]
        )
        upper = np.concatenate(
            [self.upper / self.unit, [cutoff if aims.any() else 0], np.full(soft.size - 1, np.inf)]
        )
        integer = np.append(self.integer, np.zeros(soft.size, dtype=bool))
        program = LinearProgram(
            matrix, (np.full(limits.size, -np.inf), limits), space.meter, integer
        )
        solution = program.solve(cost, (lower, upper), nodes, int(space.rng.integers(2**31)))
        self.proved = program.proved
        return None if solution is None else (solution[: self.size] * self.unit[: self.size])
