"""Constraints: comparisons, families of them, and choices between them."""

import math
from functools import partial, reduce

import numpy as np

from cpso.language import syntax as s
from cpso.lowering import reductions
from cpso.lowering.algebra import Misuse
from cpso.lowering.reader import Reader
from cpso.model.graph import Node
from cpso.model.labels import Axes
from cpso.model.model import Family
from cpso.model.program import Rows
from cpso.model.scope import TOP, Scope
from cpso.model.values import Value, is_constant, shape_of, words_of
from cpso.schema.errors import ExpressionError, pointer
from cpso.schema.problem import Constraint

Link = tuple[Value, bool, float]
"""A residual, whether it must be zero and not just at most zero, and its rise as in `Family`."""

_REPEATED_TEXT = 300  # characters of a family's expression that each member's report carries
_ONE_MEMBER = np.zeros((1, 0))
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_NOT_A_CONSTRAINT = {
    "!=": "'!=' can be a constraint only between whole numbers. Ask for a gap: abs(a - b) >= 0.01.",
    "~": "'~' belongs in 'fit'. A constraint has <=, >= or ==.",
    "in": "'in' cannot be a constraint. List a variable's \"values\", or write x == 1 or x == 2.",
}


class Constraints:
    def __init__(self, reader: Reader) -> None:
        self.reader, self.al, self.lowering = reader, reader.al, reader.lowering
        self.rows: list[Rows] = []
        self.families: list[Family] = []
        self.row_count = 0

    def add(self, position: int, constraint: str | Constraint) -> None:
        entry, name = f"/constraints/{position}", f"c{position + 1}"
        if isinstance(constraint, str):
            place, text = entry, constraint
        else:
            place, text = entry + pointer("expression"), constraint.expression
            name = constraint.name or name
        with self.reader.reading(place, text):
            tree = self.reader.parse(place, text)
            while (inner := self._quantified(tree, "all")) is not None:
                tree = inner
            body, scope = tree, TOP
            if isinstance(tree, s.Generator):
                body, scope = tree.body, self.lowering.loops.expand(tree.loops, TOP)[0]
                self._require_room(place, scope.size)
            if not scope.size:
                self.lowering.check_names(tree, TOP)
            links = self._links(body, scope, negated=False) if scope.size else []
            if not self._add_rows(place, links, scope, (name, entry, text)):
                detail = "This family has no members. Check its ranges and filters."
                self.reader.findings.warn(place, detail)

    def _require_room(self, place: str, count: int) -> None:
        if self.row_count + count > (most := self.reader.limits.constraints):
            detail = f"This passes the limit of {most:,} constraints."
            self.reader.findings.refuse(place, detail + " Shorten the ranges, or filter them.")
            raise self.reader.findings.refusal()

    def _add_rows(
        self, place: str, links: list[Link], scope: Scope, about: tuple[str, str, str]
    ) -> bool:
        al, residuals, (name, entry, text) = self.al, [link[0] for link in links], about
        shape: tuple[int, ...] = (scope.size,)
        axes: Axes = ()
        if any(map(shape_of, residuals)):
            arrays, common, axes = al.aligned(residuals)
            residuals, shape = [*arrays], (scope.size, *common[1:])
        if not (count := math.prod(shape)):
            return False
        self._require_room(place, count * len(links))
        self.row_count += count * len(links)
        al.spend(count * len(links))
        for residual, (_, equality, _) in zip(residuals, links, strict=True):
            if not (isinstance(residual, Node) and residual.size == count):
                residual = al.node(residual, shape)
            self.rows.append(Rows(residual, equality))
        members, labels = _ONE_MEMBER, axes
        if scope.marks or axes:
            marks = [scope.indices[mark] for mark in scope.marks]
            combination, *places = np.indices(shape).reshape(len(shape), -1)
            members = np.column_stack([*(mark.cells[combination] for mark in marks), *places])
            labels = (*(mark.words for mark in marks), *axes)
        if count > 1 and len(text) > _REPEATED_TEXT:
            text = text[:_REPEATED_TEXT] + "…"
        rises = tuple(link[2] for link in links)
        self.families.append(Family(name, entry, text, members, rises, labels))
        return True

    def _quantified(self, part: s.Syntax, word: str) -> s.Syntax | None:
        """What is inside all(…) or any(…)."""
        if not isinstance(part, s.Call) or part.function.text.lower() != word or part.keywords:
            return None
        inside = [*filter(None, [part.owner]), *part.arguments]
        return inside[0] if len(inside) == 1 else None

    def _links(self, test: s.Syntax, scope: Scope, negated: bool) -> list[Link]:
        """The residuals that must all hold."""
        if isinstance(test, s.Comparison) and not (negated and len(test.links) > 1):
            return self._chain(test, scope, negated)
        try:
            if isinstance(test, s.Comparison):
                options = [[link] for link in self._chain(test, scope, negated)]
            elif isinstance(test, s.Logic):
                negated ^= test.word == "not"
                options = [self._links(part, scope, negated) for part in test.operands]
                if len(options) == 1 or (test.word == "and") != negated:
                    return [link for links in options for link in links]
            else:
                return [(self._over_all(test, scope, negated), False, math.nan)]
            # Which side is the constant one depends on the choice, so it has no shadow price.
            least = reduce(partial(self.al.apply, "min"), map(self._worst, options))
            return [(least, False, math.nan)]
        except Misuse as misuse:
            raise misuse.at(test.at, scope) from None

    def _worst(self, links: list[Link]) -> Value:
        excesses = [self.al.apply("abs", value) if equal else value for value, equal, _ in links]
        return reduce(partial(self.al.apply, "max"), excesses)

    def _over_all(self, test: s.Syntax, scope: Scope, negated: bool) -> Value:
        """The one residual of any(…) or all(…)."""
        for word in ("any", "all"):
            if (inside := self._quantified(test, word)) is not None:
                break
        else:
            raise ExpressionError(test.at, "A constraint needs a comparison. Add <=, >= or ==.")
        op = "min" if (word == "any") != negated else "max"
        if not isinstance(inside, s.Generator):
            return reductions.over_axes(
                op, self.al, self._worst(self._links(inside, scope, negated))
            )
        inner, origin = self.lowering.loops.expand(inside.loops, scope)
        if not inner.size:
            reductions.of_nothing(op)
        excess = self._worst(self._links(inside.body, inner, negated))
        each = reductions.over_axes(op, self.al, excess)
        return reductions.over_runs(self.al, op, each, np.bincount(origin, minlength=scope.size))

    def _chain(self, test: s.Comparison, scope: Scope, negated: bool) -> list[Link]:
        links, first = [], test.first
        left = self.lowering.within(first, scope)
        for link in test.links:
            right = self.lowering.within(link.operand, scope)
            try:
                if (words_of(left) or words_of(right)) and is_constant(left) and is_constant(right):
                    holds = self.lowering.truth(s.Comparison(link.at, first, [link]), scope)
                    sides = (holds, self.al.number(0.5))
                    links.append(
                        (self.al.apply("sub", *sides[:: 1 if negated else -1]), False, math.nan)
                    )
                else:
                    symbol = _OPPOSITES.get(link.symbol, link.symbol) if negated else link.symbol
                    links.append(self._link(symbol, left, right, link.at))
            except Misuse as misuse:
                raise misuse.at(link.at, scope) from None
            first, left = link.operand, right
        return links

    def _link(self, symbol: str, left: Value, right: Value, at: int) -> Link:
        al = self.al
        if symbol not in _OPPOSITES:
            raise Misuse(_NOT_A_CONSTRAINT[symbol.removeprefix("not ")])
        sides, rise = ((right, left), 1.0) if ">" in symbol else ((left, right), -1.0)
        residual = al.apply("sub", *sides)
        if symbol in ("<", ">", "!="):
            whole = al.apply("mul", self._whole(left), self._whole(right))
            flags = al.known(whole, "Wholeness")
            if symbol == "!=":
                if not flags.all():
                    raise Misuse(_NOT_A_CONSTRAINT[symbol])
                return al.apply("sub", al.number(1), al.apply("abs", residual)), False, math.nan
            if flags.any():
                residual = al.apply("add", residual, whole)
            if not flags.all():
                detail = f"'{symbol}' is read as '{symbol}=': equality is allowed."
                self.lowering.doubts.append((at, detail))
        return (
            residual,
            symbol == "==",
            -rise if is_constant(left) and not is_constant(right) else rise,
        )

    def _whole(self, value: Value) -> Value:
        """1 for each element that is a whole number at every allowed point, and 0 for the rest."""
        array = self.al.numeric(value)
        flags = self.al.facts.whole(self.al.node(array)) if array.cells.size else np.zeros(0)
        node = self.al.graph.constant(flags.astype(float))
        return self.al.shaped(node, array.cells.shape, array.axes)
