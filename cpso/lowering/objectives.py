"""What is to be made best: one objective, several, a fit, or nothing."""

import math
from contextlib import suppress

import numpy as np

from cpso.language import syntax as s
from cpso.lowering import elementwise, reductions
from cpso.lowering.algebra import Misuse
from cpso.lowering.reader import Reader
from cpso.model.arrays import Floats
from cpso.model.graph import Node
from cpso.model.model import Fit, Goal
from cpso.model.scope import TOP, Scope
from cpso.model.values import Array, Value, is_constant, shape_of
from cpso.schema import problem as schema
from cpso.schema.errors import ExpressionError, pointer

_FIELDS = ("minimize", "maximize", "fit", "objectives")
_HOW_TO_FIT = "Write a fit as data ~ model, such as y ~ a*exp(-b*t)."


class Objectives:
    def __init__(self, reader: Reader, problem: schema.Problem) -> None:
        self.reader, self.al, self.problem = reader, reader.al, problem
        self.refuse = reader.findings.refuse
        self.goals: list[Goal] = []
        self.fit: Fit | None = None

    def build(self) -> Node | None:
        """What the program minimises. None if there is a fault."""
        problem = self.problem
        given = [field for field in _FIELDS if getattr(problem, field) is not None]
        if len(given) > 1:
            self.refuse(f"/{given[1]}", f"Give exactly one of '{given[0]}' and '{given[1]}'.")
        if not given:
            if not problem.constraints:
                self.refuse("/minimize", "Give 'minimize', 'maximize', or constraints to satisfy.")
            return self.al.number(0)
        if problem.fit is not None:
            return self._fit(problem.fit)
        if problem.objectives is None:
            goal = self._goal("", "objective", problem)
        else:
            self._several(problem.objectives)
            goal = self.goals[0] if self.goals else None
        if goal is None:
            return None
        return goal.node if goal.sense > 0 else self.al.graph.apply("neg", goal.node)

    def _goal(self, place: str, name: str, given: schema.Problem | schema.Objective) -> Goal | None:
        goal = None
        for field, sense in (("minimize", 1.0), ("maximize", -1.0)):
            if (text := getattr(given, field)) is not None:
                with self.reader.reading(f"{place}/{field}", text):
                    goal = Goal(
                        name, sense, self._number(self.reader.parse(f"{place}/{field}", text))
                    )
        return goal

    def _number(self, tree: s.Syntax) -> Node:
        if isinstance(tree, s.Generator):
            raise ExpressionError(tree.at, "This 'for' must be inside sum, prod, min or max.")
        if isinstance(tree, s.Comparison | s.Logic):
            advice = "Move it to the constraints, or write where(condition, a, b)."
            if isinstance(tree, s.Comparison) and tree.links[0].symbol == "~":
                advice = "Give data ~ model as 'fit', in place of 'minimize'."
            raise ExpressionError(tree.at, f"A number is needed here, not a comparison. {advice}")
        value = self.reader.lowering.value(tree)
        if math.prod(shape := shape_of(value)) != 1:
            raise Misuse(
                f"An objective is one number, and this has shape {list(shape)}. Put it in sum(…), "
                "mean(…) or max(…), or give it an index. For several, use 'objectives'."
            )
        return self.al.node(value)

    def _several(self, objectives: list[schema.Objective]) -> None:
        if len(objectives) not in (2, 3):
            advice = "Write one as 'minimize' or 'maximize'."
            if len(objectives) > 3:
                advice = "Add some together, or make them constraints."
            self.refuse("/objectives", f"Give two or three, not {len(objectives)}. {advice}")
            return
        for position, given in enumerate(objectives):
            place, name = pointer("objectives", position), given.name or f"f{position + 1}"
            if (given.minimize is None) == (given.maximize is None):
                self.refuse(place, "Give exactly one of 'minimize' and 'maximize'.")
            elif any(name == goal.name for goal in self.goals):
                self.refuse(place + "/name", f"Two objectives are called '{name}'. Rename one.")
            elif goal := self._goal(place, name, given):
                self.goals.append(goal)

    def _fit(self, given: str | schema.Fit) -> Node | None:
        al, place = self.al, "/fit" if isinstance(given, str) else "/fit/formula"
        fit = schema.Fit(formula=given) if isinstance(given, str) else given
        with self.reader.reading(place, fit.formula):
            tree, scope = self.reader.parse(place, fit.formula), TOP
            if isinstance(tree, s.Generator):
                scope, tree = self.reader.lowering.loops.expand(tree.loops, TOP)[0], tree.body
            if not isinstance(tree, s.Comparison) or [link.symbol for link in tree.links] != ["~"]:
                raise ExpressionError(tree.at, _HOW_TO_FIT)
            sides = self._sides(tree, scope)
            try:
                (observed, fitted), shape, axes = al.aligned(sides)
            except Misuse as misuse:
                raise misuse.at(tree.at, scope) from None
            shape = (scope.size, *shape[1:])
            if math.prod(shape[1:]) != math.prod(observed.shape) or not math.prod(shape):
                raise ExpressionError(
                    tree.at,
                    f"The data has shape {list(shape_of(sides[0]))}, and the model "
                    f"{list(shape_of(sides[1]))}. The model must give one value a point.",
                )
            al.make_room(shape)
            data, curve = al.node(observed, shape), al.node(fitted, shape)
            residuals, sigma = al.apply("sub", curve, data), None
            if fit.sigma is not None:
                like = Array(
                    np.zeros((1, *shape[scope is TOP :])), None, axes if scope is TOP else ()
                )
                if (sigma := self._sigma(fit.sigma, like)) is None:
                    return None
                residuals = al.apply("div", residuals, sigma)
            loss, node = fit.loss or "squares", al.node(residuals)
            predictors = self._predictors(tree.links[0].operand, scope, shape)
            self.fit = Fit(data, curve, sigma, loss, node, predictors)
            terms = elementwise.square(al, node) if loss == "squares" else al.apply("abs", node)
            return al.node(reductions.over_runs(al, "add", terms, np.array([node.size])))
        return None

    def _sides(self, tree: s.Comparison, scope: Scope) -> list[Value]:
        if not scope.size:
            raise Misuse("This fit has no points. Check its ranges and filters.")
        sides: list[Value] = []
        for part in (tree.first, tree.links[0].operand):
            try:
                sides.append(self.al.numeric(self.reader.lowering.within(part, scope)))
            except Misuse as misuse:
                raise misuse.at(part.at, scope) from None
        if not is_constant(sides[0]):
            raise ExpressionError(tree.first.at, f"The left side has a variable. {_HOW_TO_FIT}")
        if is_constant(sides[1]):
            raise ExpressionError(tree.at, "The model has no variable. Use those to be fitted.")
        return sides

    def _sigma(self, given: object, like: Array) -> Node | None:
        al = self.al
        with self.reader.reading("/fit/sigma", given if isinstance(given, str) else "sigma"):
            value: Value
            if isinstance(given, str):
                value = self.reader.lowering.value(self.reader.parse("/fit/sigma", given))
            else:
                value = Array(np.array(given, dtype=float)[None])
            if not is_constant(value):
                raise Misuse("sigma cannot depend on a variable. Give numbers, or a column.")
            (_, sigma), shape, _ = al.aligned([like, al.numeric(value)])
            if shape != like.cells.shape:
                raise Misuse(f"Give sigma as one number, or with the shape {list(like.shape)}.")
            if not (sigma.cells > 0).all():
                point = int(np.argmin(sigma.cells > 0))
                raise Misuse(
                    f"sigma is {sigma.cells.flat[point]:g} at point {point}. Give each above 0."
                )
            return al.node(sigma, shape)
        return None

    def _predictors(
        self, model: s.Syntax, scope: Scope, shape: tuple[int, ...]
    ) -> dict[str, Floats]:
        """The data that the model names, itself or through definitions, with a value a point."""
        found: dict[str, Floats] = {}
        pending, seen = [model], set()
        while pending and scope is TOP:
            for part, bound in s.walk(pending.pop()):
                name = _data_name(part)
                if name is None or name in seen or name in bound:
                    continue
                seen.add(name)
                with suppress(ExpressionError, Misuse):
                    value = self.reader.lowering.value(part)
                    if not is_constant(value) or shape_of(value) != shape[1:]:
                        pending += self.reader.trees.get(name, [])
                    elif not self.reader.symbols.table(value):
                        found[name] = self.al.numeric(value).cells.ravel()
        return dict(reversed(found.items()))


def _data_name(part: s.Syntax) -> str | None:
    """Of a parameter or a column."""
    match part:
        case s.Name(text=name, builtin=False) | s.Member(owner=s.Name(), name=name):
            return name
        case s.Element(array=s.Name(), brackets=[[s.Label(text=name)]]):
            return name
    return None
