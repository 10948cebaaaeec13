"""Builds the model of a problem, gathering every fault on the way."""

from collections.abc import Iterator
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter

import numpy as np

from cpso.language import syntax as s
from cpso.language.parser import parse
from cpso.language.tokens import is_name
from cpso.model.graph import Node, ordered
from cpso.model.lowering import TOP, Lowering
from cpso.model.model import Family, Goal, Model
from cpso.model.program import Program, Rows
from cpso.model.symbols import AlreadyReported, Array, Symbols
from cpso.model.variables import Variables, lay_out
from cpso.model.wholeness import Wholeness
from cpso.schema.errors import ExpressionError, Fault, InvalidProblem, pointer
from cpso.schema.limits import Limits
from cpso.schema.problem import PAPER_SETTINGS, Constraint, Objective, Problem

MOST_FAULTS = 100  # nobody reads more, and each suggestion takes time
_MOST_WARNINGS = 20
_OBJECTIVE_FIELDS = ("minimize", "maximize", "objectives")
_REPEATED_TEXT = 300  # characters of a family's expression that each member's report carries


def build_model(problem: Problem, limits: Limits) -> Model:
    return _Builder(problem, limits).build()


class _Builder:
    def __init__(self, problem: Problem, limits: Limits) -> None:
        self.problem = problem
        self.limits = limits
        self.faults: list[Fault] = []
        self.warnings: list[Fault] = []
        self.symbols = Symbols()
        self.lowering = Lowering(self.symbols, limits.terms)
        self.graph = self.lowering.graph
        self.characters = self.row_count = 0
        self.rows: list[Rows] = []
        self.families: list[Family] = []
        self.goals: list[Goal] = []

    def build(self) -> Model:
        variables = lay_out(self.problem, self.limits, self.faults, self.warnings)
        self.wholeness = Wholeness(variables.domain)
        self.declare(variables)
        self.define()
        objective = self.objective()
        for position, constraint in enumerate(self.problem.constraints):
            self.constrain(position, constraint)
        self.check_settings(variables.domain.size + self.row_count)
        if self.faults or objective is None:
            raise InvalidProblem(self.faults[:MOST_FAULTS])
        program = Program(variables.domain, objective, tuple(self.rows))
        self.warn_of_unused(variables, program)
        warnings = self.warnings[:_MOST_WARNINGS]
        families, goals = tuple(self.families), tuple(self.goals)
        return Model(self.problem, variables, program, families, warnings, goals)

    def refuse(self, place: str, detail: str) -> None:
        self.faults.append(Fault(pointer=place, detail=detail))

    @contextmanager
    def reading(self, place: str, text: str) -> Iterator[None]:
        """Turns a mistake in one expression into a fault, and lets the others be read."""
        if len(self.faults) >= MOST_FAULTS:
            raise InvalidProblem(self.faults[:MOST_FAULTS])
        try:
            yield
        except ExpressionError as error:
            self.faults.append(Fault.in_expression(place, text, error.offset, error.detail))
        except RecursionError:
            self.refuse(place, "This is nested too deeply. Move inner parts to definitions.")
        except AlreadyReported:
            pass

    def parse(self, place: str, text: str) -> s.Syntax:
        self.characters += len(text)
        if self.characters > self.limits.expression_length:
            self.refuse(
                place,
                f"The expressions pass the limit of {self.limits.expression_length:,} characters "
                "here. Put the data in array parameters, and use sum(… for …).",
            )
            raise InvalidProblem(self.faults)
        return parse(text, self.limits.nesting)

    def declare(self, variables: Variables) -> None:
        parameters = {name: np.array(v, dtype=float) for name, v in self.problem.parameters.items()}
        sections: dict[str, dict[str, Array | None]] = {
            "variables": {name: Array(b.shape, b) for name, b in variables.blocks.items()},
            "parameters": {name: Array(v.shape, v.ravel()) for name, v in parameters.items()},
            "definitions": dict.fromkeys(self.problem.definitions),
        }
        only = np.zeros(1, dtype=np.intp)
        for section, meanings in sections.items():
            for name, array in meanings.items():
                if not is_name(name):
                    self.refuse(
                        pointer(section, name),
                        f"{name[:80]!r} cannot be used in a formula. Start a name with a letter, "
                        "and go on with letters, digits and _.",
                    )
                elif name in self.symbols.declared:
                    self.refuse(pointer(section, name), f"'{name}' is declared twice. Rename one.")
                elif array is None or array.shape:
                    self.symbols.declare(name, array)
                else:
                    self.symbols.declare(name, array.elements(self.graph, only))

    def define(self) -> None:
        texts = self.problem.definitions
        trees: dict[str, s.Syntax] = {}
        for name in sorted(texts):  # so that the order of the keys changes nothing
            with self.reading(pointer("definitions", name), texts[name]):
                trees[name] = self.parse(pointer("definitions", name), texts[name])
        sorter: TopologicalSorter[str] = TopologicalSorter()
        for name, tree in trees.items():
            uses = map(self.symbols.spelling, s.free_names(tree))
            sorter.add(name, *(used for used in uses if used is not None and used in trees))
        try:
            sorter.prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
            self.refuse(
                pointer("definitions", cycle[0]),
                f"These definitions use each other in a circle: {' → '.join(cycle)}. "
                "Make one of them a variable, and its formula a constraint.",
            )
        while ready := sorter.get_ready():
            for name in ready:
                with self.reading(pointer("definitions", name), texts[name]):
                    self.symbols.declare(name, self.lowering.value(trees[name]))
            sorter.done(*ready)

    def objective(self) -> Node | None:
        problem = self.problem
        given = [field for field in _OBJECTIVE_FIELDS if getattr(problem, field) is not None]
        if len(given) > 1:
            self.refuse(f"/{given[1]}", f"Give exactly one of '{given[0]}' and '{given[1]}'.")
        if not given:
            if not problem.constraints:
                self.refuse("/minimize", "Give 'minimize', 'maximize', or constraints to satisfy.")
            return self.graph.constant(0)
        if problem.objectives is None:
            goal = self.goal("", "objective", problem)
        else:
            self.several(problem.objectives)
            goal = self.goals[0] if self.goals else None
        if goal is None:
            return None
        return goal.node if goal.sense > 0 else self.graph.apply("neg", goal.node)

    def goal(self, place: str, name: str, given: Problem | Objective) -> Goal | None:
        goal = None
        for field, sense in (("minimize", 1.0), ("maximize", -1.0)):
            if (text := getattr(given, field)) is not None:
                with self.reading(f"{place}/{field}", text):
                    node = self.lowering.value(self.parse(f"{place}/{field}", text))
                    goal = Goal(name, sense, node)
        return goal

    def several(self, objectives: list[Objective]) -> None:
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
            elif goal := self.goal(place, name, given):
                self.goals.append(goal)

    def constrain(self, position: int, constraint: str | Constraint) -> None:
        place, name = pointer("constraints", position), f"c{position + 1}"
        if isinstance(constraint, str):
            text = constraint
        else:
            place, name, text = (
                place + "/expression",
                constraint.name or name,
                constraint.expression,
            )
        with self.reading(place, text):
            body, scope = self.parse(place, text), TOP
            if isinstance(body, s.Generator):
                scope = self.lowering.expand(body.loops, TOP)[0]
                body = body.body
            comparison = _as_comparison(body)
            self.row_count += scope.size * len(comparison.links)
            if self.row_count > self.limits.constraints:
                detail = f"This passes the limit of {self.limits.constraints:,} constraints."
                self.refuse(place, detail + " Shorten the ranges, or filter them.")
                raise InvalidProblem(self.faults)
            rises = []
            left = self.lowering.value(comparison.first, scope)
            for link in comparison.links:
                right = self.lowering.value(link.operand, scope)
                sides, rise = ([right, left], 1.0) if ">" in link.symbol else ([left, right], -1.0)
                residual = self.lowering.apply("sub", sides, link.at, scope)
                self.lowering.spend(scope.size, link.at)
                if link.symbol in ("<", ">") and scope.size:
                    whole = self.wholeness.of(left) & self.wholeness.of(right)
                    if whole.any():
                        residual = self.graph.apply(
                            "add", residual, self.graph.constant(whole.astype(float))
                        )
                    if not whole.all():
                        detail = (
                            f"'{link.symbol}' is read as '{link.symbol}=': equality is allowed."
                        )
                        self.warnings.append(Fault.in_expression(place, text, link.at, detail))
                if scope.size:
                    self.rows.append(
                        Rows(self.graph.spread(residual, scope.size), link.symbol == "==")
                    )
                rises.append(-rise if left.op == "const" and right.op != "const" else rise)
                left = right
            if not scope.size:
                detail = "This family has no members. Check its ranges and filters."
                self.warnings.append(Fault(pointer=place, detail=detail))
                return
            members = np.array(list(scope.indices.values())).reshape(-1, scope.size).T
            if scope.size > 1 and len(text) > _REPEATED_TEXT:
                text = text[:_REPEATED_TEXT] + "…"
            entry = pointer("constraints", position)
            self.families.append(Family(name, entry, text, members, tuple(rises)))

    def check_settings(self, width: int) -> None:
        settings, limits = self.problem.settings, self.limits
        if settings.time_limit > limits.time_limit and "time_limit" in settings.model_fields_set:
            self.refuse("/settings/time_limit", f"Give at most {limits.time_limit:g} seconds.")
        if settings.prove and settings.method != "auto":
            self.refuse("/settings/prove", "Only the method 'auto' proves. Use it, or remove this.")
        if settings.points is not None and self.problem.objectives is None:
            self.refuse("/settings/points", "This is for several 'objectives'. Remove it.")
        if settings.target is not None and self.problem.objectives is not None:
            self.refuse("/settings/target", "Several objectives have no one target. Remove it.")
        population = settings.population
        if population is None:
            population = 2 if settings.method == "auto" else PAPER_SETTINGS["population"]
        if population * width > limits.swarm_cells:
            self.refuse(
                "/settings/population",
                f"A population of {population:,} times {width:,} variables and constraints passes "
                f"the limit of {limits.swarm_cells:,}. Give at most {limits.swarm_cells // width}.",
            )

    def warn_of_unused(self, variables: Variables, program: Program) -> None:
        used = np.zeros(variables.domain.size, dtype=bool)
        others = ordered(goal.node for goal in self.goals)
        for node in program.nodes + others:
            if node.op == "var":
                used[node.data] = True
        if used.all():
            return
        for name, block in variables.blocks.items():
            if len(self.warnings) < _MOST_WARNINGS and not used[block.span].any():
                detail = (
                    f"'{name}' is in neither the objective nor a constraint: any value will do."
                )
                self.warnings.append(Fault(pointer=pointer("variables", name), detail=detail))


def _as_comparison(body: s.Syntax) -> s.Comparison:
    if isinstance(body, s.Logic):
        raise ExpressionError(
            body.at,
            f"A constraint cannot use '{body.word}'. Give each comparison as its own constraint, "
            "or write either-or as min(a, b) <= 0.",
        )
    if not isinstance(body, s.Comparison):
        raise ExpressionError(body.at, "A constraint needs a comparison. Add <=, >= or ==.")
    for link in body.links:
        if link.symbol == "!=":
            raise ExpressionError(
                link.at, "'!=' cannot be a constraint. Ask for a gap instead: abs(a - b) >= 0.01."
            )
    return body
