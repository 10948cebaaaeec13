"""A local search by quadratic models of each output inside a trust region."""

import math
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from cpso.model.arrays import Floats
from cpso.trials.archive import Sample
from cpso.trials.context import Context, Tag, Wish
from cpso.trials.merit import Merit
from cpso.trials.quadratics import Design
from cpso.trials.region import PROBE, Region, Survey, stencil
from cpso.trials.subproblem import Step, Subproblem

# The radius follows the ratio of a step's true gain to the gain that the models predicted.
_POOR = 0.05
_GOOD = 0.5
_GROWTH = 2.0
_SHRINKAGE = 0.7  # after a poor step of sound models
_MILD_SHRINKAGE = 0.93  # after a poor step that the models' lack of trials may explain
_FOLLOWING = 0.5  # the most that the radius shrinks towards a short step that succeeded
_SHORTEST = 0.3  # radii; a poor step that was shorter counts as this long
_COLLAPSE = 0.2  # when sound models see nothing to gain
_SMALLEST = 1e-10
_LARGEST = 0.5  # in a closed box. In an open one, the radius only has to stay finite
_LARGEST_IF_OPEN = 1e30

_SOUND = 0.4  # the least information on the slope, in any direction, of models that are trusted
_PROBES = 0.25  # for each variable, after a poor step
_RESHAPING = 0.3  # the rate at 5 variables; it falls with their number
_RESHAPING_WITH_ROWS = 0.1
_NEGLIGIBLE = 1e-12  # a relative gain
_STALL = 6  # trials for each variable that gain nothing, after which the search ends
_HOPELESS = 1e-2  # of the gap to the best trial: a descent that gains less than this is abandoned
_LAST_TRIALS = 3  # of a budget go to making the centre feasible
_ROUNDINGS = 6  # of a step's discrete variables, among which the models choose
_MOST_TRIALS = 1000  # for each variable
_MOST_WAITING = 2  # for each variable; further workers are of more use to another search
_OTHER_RADII = (0.4, 2.5)  # for workers that would otherwise wait for a step


@dataclass
class Request:
    """A point that the search is waiting for."""

    kind: Literal["start", "probe", "step", "spare"]
    u: Floats
    merit: float = 0.0
    gain: float = 0.0
    """For a step: the merit of its centre, and the predicted fall from that."""
    length: float = 0.0
    is_sound: bool = False


@dataclass
class TrustRegion:
    """One descent to a local optimum.

    It steps to the optimum of the models, and after a poor step probes the directions in which
    they know the slope least. While a step is pending, further workers probe around its end.
    """

    start: Floats
    centre: Sample | None
    region: Region
    merit: Merit
    queue: list[Floats]
    """Probes to propose before the models are next fitted."""
    pending: dict[str, Request] = field(default_factory=dict)
    history: list[float] = field(default_factory=list)
    """The centre's merit after each of the latest trials."""
    asked: int = 0
    steps: int = 0
    probes: int = 0
    """Since the last step."""
    probes_due: int = 0
    poor_steps: int = 0
    """In a row."""
    pauses: int = 0
    """How often the portfolio has let another search go first."""
    last_gain: float = math.inf
    done: bool = False
    converged: bool = False

    @classmethod
    def at(
        cls, context: Context, start: Sample | Floats, radius: float, holds_discrete: bool = False
    ) -> Self:
        """From a finished trial, or from coordinates that have yet to be tried."""
        space, region = context.space, Region.ball(context, radius, holds_discrete)
        centre, u = (start, start.u) if isinstance(start, Sample) else (None, space.snap(start))
        probes = stencil(space, u, radius)[region.moving(space, u)]
        return cls(u, centre, region, Merit(np.zeros(context.formulas.equality.size)), list(probes))

    def ask(self, context: Context) -> Wish | None:
        if self.centre is None and not self.asked:
            return self._request(context, Request("start", self.start))
        request = None
        while request is None and not self.done:
            if self.queue:
                self.probes += 1
                request = Request("probe", self.queue.pop())
                break
            # A trial that many later ones have overtaken is no longer waited for.
            latest = self.asked - 2 * context.parallelism
            waiting = [r for number, r in self.pending.items() if int(number) > latest]
            if self.centre is None or len(waiting) > _MOST_WAITING * (context.space.size + 1):
                return None
            try:
                survey = self.region.survey(context, self.centre, [r.u for r in waiting])
                if survey is None or self.region.radius < _SMALLEST:
                    self.done = self.converged = True
                elif not np.isfinite(survey.problem.slopes_here).all():
                    self.done = True
                elif waiting and not self.steps and survey.trials < survey.problem.size:
                    return None
                elif leading := [r for r in waiting if r.kind == "step"]:
                    request = self._spare(context, survey, leading[-1], waiting)
                else:
                    request = self._plan(context, self.centre, survey)
            except np.linalg.LinAlgError:  # outputs so large that the models overflow
                self.done = True
        return self._request(context, request) if request else None

    def _request(self, context: Context, request: Request) -> Wish:
        self.asked += 1
        request.u = context.space.snap(request.u)
        self.pending[str(self.asked)] = request
        return request.u, [self.asked]

    def _plan(self, context: Context, centre: Sample, survey: Survey) -> Request | None:
        """The next step. Without one, it queues probes, shrinks the region or ends the search."""
        local, formulas = survey.problem, context.formulas
        information, directions = survey.design.blind_spots(local.known_normals())
        # At a corner of the allowed set, some directions cannot be probed however often one tries.
        is_sound = information[0] > _SOUND or self.probes > local.size + 1
        due = max(self.probes_due, int(np.count_nonzero(information < 1e-6)))
        self.probes_due = 0
        if due and not is_sound:
            blind = directions[:due][~(information[:due] > _SOUND)]
            self.queue = [self._probe(context, local, local.origin, z) for z in blind[::-1]]
            return None
        if centre.violation and context.trials_left <= _LAST_TRIALS:
            self.region.radius *= 0.9
            return Request("spare", centre.u + local.axes @ local.restore(1.0, margin=0.3))

        step = _allowed_step(context, survey, self.merit)
        predicted = local.values(step.z)
        self.merit.reweigh(local, step.multipliers, predicted)
        before = self.merit(formulas, local.values_here)
        gain, rounding = before - self.merit(formulas, predicted), 1e-14 * abs(before)
        if not gain > rounding:
            self.probes_due = local.size
            if is_sound:
                self.region.radius *= _COLLAPSE
                self.probes, self.poor_steps = 0, self.poor_steps + 1
                is_flat = abs(gain) <= rounding and not context.space.discrete[survey.moving].any()
                self.done = self.converged = is_flat and self.poor_steps >= 2
            return None
        if self._is_hopeless(context, centre, before, gain):
            self.done = True
            return None
        self.steps, self.probes, self.last_gain = self.steps + 1, 0, gain
        length = self.region.radius * float(step.z @ step.z) ** 0.5
        if np.count_nonzero(~context.space.discrete) > 1 and survey.trials > local.size:
            rate = _RESHAPING_WITH_ROWS if formulas.equality.size else _RESHAPING
            hessian = local.hessian(step.multipliers)
            self.region.reshape(context.space, survey, hessian, rate * (5 / local.size) ** 0.7)
        return Request("step", centre.u + local.axes @ step.z, before, gain, length, bool(is_sound))

    def _is_hopeless(self, context: Context, centre: Sample, merit: float, gain: float) -> bool:
        """Whether it is settling on something worse than the best trial, or on a known optimum."""
        best, window = context.best, context.space.size + 2
        if best is None or len(self.history) < window or self.steps < 3:
            return False
        if context.is_at_an_optimum(centre):
            return True
        gap = -math.inf if best.violation else merit - best.values.item(0)
        return gain < _HOPELESS * gap and abs(self.history[-window] - merit) < 3 * _HOPELESS * gap

    def _spare(
        self, context: Context, survey: Survey, lead: Request, waiting: list[Request]
    ) -> Request:
        """Work for another worker while the step `lead` is pending."""
        local = survey.problem
        target = survey.inverse @ (lead.u - local.centre)
        length = float(target @ target) ** 0.5
        spares = sum(request.kind == "spare" for request in waiting)
        if spares < len(_OTHER_RADII) and length > 0.8:
            z = local.solve(_OTHER_RADII[spares]).z
            length = self.region.radius * float(z @ z) ** 0.5
            return Request("spare", local.centre + local.axes @ z, length=length)
        reach = min(max(length, _SHORTEST), 1.0)
        others = np.concatenate([survey.steps, local.origin[None]]) - target
        design = Design(others[np.abs(others).max(axis=1) > 1e-9] / reach)
        direction = design.blind_spots(local.known_normals())[1][0]
        return Request("probe", self._probe(context, local, target, reach * direction))

    def _probe(
        self, context: Context, local: Subproblem, base: Floats, direction: Floats
    ) -> Floats:
        """Along a direction: downhill, unless the bounds or known constraints leave less room."""
        space, known = context.space, context.formulas.known & ~context.formulas.equality
        uphill = direction @ local.slopes_here[0] if self.poor_steps < 3 else context.rng.normal()
        z = direction * (-PROBE if uphill > 0 else PROBE)
        u, move = local.centre + local.axes @ base, local.axes @ z
        ends = [space.snap(np.clip(u + side * move, *local.bounds)) for side in (1, -1)]
        spans = [abs((end - u) @ move) / (move @ move) for end in ends]
        if known.any():
            for k, side in enumerate((1, -1)):
                beyond = (local.values(base + side * z)[1:] / (local.scale[1:] + 1e-300))[known]
                spans[k] -= max(beyond.max(), 0.0) / float(z @ z) ** 0.5
        return ends[0] if spans[0] > 0.7 * spans[1] else ends[1]

    def tell(self, context: Context, tag: Tag, sample: Sample | None, is_new: bool) -> None:
        request, formulas = self.pending.pop(str(tag[0])), context.formulas
        found = None if sample is None or sample.failed else sample
        if request.kind == "start":
            self.centre, self.done = found, found is None
        if request.kind == "start" or self.centre is None or self.done:
            return
        if (
            sample
            and not found
            and self.region.avoid_bounds_at(context.space, sample.u, self.centre.u)
        ):
            return
        merit = self.merit(formulas, found.values) if found else math.inf
        can_compare = self.steps or not (self.centre.violation or (found and found.violation))
        if found and can_compare and merit < self.merit(formulas, self.centre.values):
            self.centre = found
            if request.kind == "spare" and request.length:
                self._set_radius(context, request.length)
        if request.kind == "step":
            # Nothing was learnt from a point that failed or was no new trial.
            request.is_sound |= not (found and is_new)
            self._resize(context, request, (request.merit - merit) / request.gain)
        elif not found and self.steps:
            self.region.radius *= _MILD_SHRINKAGE
        self._check_progress(context.space.size, self.merit(formulas, self.centre.values))

    def _resize(self, context: Context, step: Request, ratio: float) -> None:
        radius = self.region.radius
        if ratio >= _POOR:
            self.poor_steps = 0
            radius = max(step.length * (_GROWTH if ratio > _GOOD else 1.0), _FOLLOWING * radius)
        else:
            self.poor_steps += 1
            self.probes_due = math.ceil(_PROBES * context.space.size)
            if step.is_sound:
                radius = _SHRINKAGE * min(radius, max(step.length, _SHORTEST * radius))
            else:
                radius *= _MILD_SHRINKAGE
        self._set_radius(context, radius)

    def _set_radius(self, context: Context, radius: float) -> None:
        self.region.radius = min(radius, _LARGEST_IF_OPEN if context.space.is_open else _LARGEST)

    def _check_progress(self, size: int, merit: float) -> None:
        negligible, short, long = _NEGLIGIBLE * abs(merit), size + 2, _STALL * (size + 2)
        self.history = [*self.history[-long:], merit]
        window = short if self.last_gain <= negligible else long
        if len(self.history) > window and abs(self.history[-window - 1] - merit) <= negligible:
            self.done = self.converged = True
        # The weights of a merit function change, so it can go round in circles.
        self.done |= self.asked > _MOST_TRIALS * (size + 2)


def _allowed_step(context: Context, survey: Survey, merit: Merit) -> Step:
    """The subproblem's solution with discrete variables rounded, and the others solved again."""
    local, space = survey.problem, context.space
    relaxed, discrete = local.solve(), space.discrete[survey.moving]
    if not discrete.any():
        return relaxed
    merit.reweigh(local, relaxed.multipliers, local.values(relaxed.z))
    target = local.centre + local.axes @ relaxed.z
    below, above = space.neighbours(target)
    steps: dict[bytes, tuple[float, Step]] = {}
    for attempt in range(_ROUNDINGS):  # to the nearest values, and then to random near ones
        shake = context.rng.uniform(-0.4, 0.4, target.size) * (above - below) * (attempt > 0)
        rounded = np.where(space.discrete, space.snap(target + shake), local.centre)
        z = discrete * (survey.inverse @ (rounded - local.centre))
        if rounded.tobytes() not in steps:
            step = Step(z, relaxed.multipliers)
            if not discrete.all():
                rest = local.held(z, ~discrete).solve()
                z[~discrete] = rest.z
                step = Step(z, rest.multipliers)
            steps[rounded.tobytes()] = (
                np.nan_to_num(merit(local.formulas, local.values(z)), nan=np.inf),
                step,
            )
    return min(steps.values(), key=lambda entry: entry[0])[1]
