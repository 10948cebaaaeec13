"""What must hold, as residuals: comparisons, choices between them, and rules."""

import math
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from cpso.language import syntax as s
from cpso.language.functions import ALIASES
from cpso.lowering import conditions, distinct, reductions
from cpso.lowering.algebra import Misuse
from cpso.lowering.expressions import Lowering
from cpso.model.graph import Node
from cpso.model.scope import Scope
from cpso.model.values import Value, is_constant, words_of
from cpso.schema.errors import ExpressionError

_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_NOT_A_CONSTRAINT = {
    "!=": "'!=' can be a constraint only between whole numbers. Ask for a gap: abs(a - b) >= 0.01.",
    "~": "'~' belongs in 'fit'. A constraint has <=, >= or ==.",
    "in": "'in' cannot be a constraint. List a variable's \"values\", or write x == 1 or x == 2.",
}
_NEEDS_A_COMPARISON = "A constraint needs a comparison. Add <=, >= or ==."
_EQUALITY_AS_A_CONDITION = (
    "A rule can test for equality only between whole numbers, since the least step away would "
    "escape it. Give a range, as in: if abs(a - b) < 0.01 then …"
)
_ON_THE_EDGE = (
    "Where its two sides are equal, this condition may count as met or as not met. If that case "
    "matters, move its limit a little."
)


@dataclass(frozen=True, slots=True)
class Link:
    """A residual that must be at most zero, or zero if it is an equality."""

    residual: Value
    equality: bool = False
    rise: float = math.nan
    """As in `Family`."""
    sides: tuple[Value, Value] | None = None
    """As in `Family`."""


def quantified(part: s.Syntax, word: str) -> s.Syntax | None:
    """What is inside all(…) or any(…)."""
    if not isinstance(part, s.Call) or part.function.text.lower() != word or part.keywords:
        return None
    inside = [*filter(None, [part.owner]), *part.arguments]
    return inside[0] if len(inside) == 1 else None


def _function(part: s.Syntax) -> str | None:
    """The library's name for what a plain call calls."""
    if not isinstance(part, s.Call) or part.owner or part.keywords or not part.arguments:
        return None
    return ALIASES.get(word := part.function.text.lower(), word)


def is_alldifferent(part: s.Syntax) -> bool:
    return _function(part) == "alldifferent"


class Comparisons:
    """Lowers the body of a constraint."""

    def __init__(self, lowering: Lowering) -> None:
        self.lowering, self.al = lowering, lowering.al
        self._in_a_condition = False
        """Whether the part at hand stands between `if` and `then`, which changes the advice."""

    def constraint(self, test: s.Syntax, scope: Scope) -> list[Link]:
        """The residuals that must all hold."""
        is_compound = _function(test) in ("where", "alldifferent") or any(
            quantified(test, word) for word in ("any", "all")
        )
        if not (is_compound or isinstance(test, s.Comparison | s.Logic)):
            self.lowering.check_names(test, scope)  # a misspelt function is the likelier mistake
            raise ExpressionError(test.at, _NEEDS_A_COMPARISON)
        return self._links(test, scope, negated=False)

    def clashes(self, call: s.Syntax, scope: Scope) -> Value:
        """Of alldifferent(…), a residual for each pair. Raises Ragged."""
        try:
            return distinct.clashes(self.al, *self._arguments(call, scope))
        except Misuse as misuse:
            raise misuse.at(call.at, scope) from None

    def _arguments(self, call: s.Syntax, scope: Scope) -> list[Value]:
        assert isinstance(call, s.Call)
        return [self.lowering.value(argument, scope) for argument in call.arguments]

    def _links(self, test: s.Syntax, scope: Scope, negated: bool) -> list[Link]:
        if isinstance(test, s.Comparison) and not (negated and len(test.links) > 1):
            return self._chain(test, scope, negated)
        try:
            if isinstance(test, s.Comparison):
                return self._either([[link] for link in self._chain(test, scope, negated)])
            if isinstance(test, s.Generator):
                return [Link(self._over_all("min" if negated else "max", test, scope, negated))]
            if isinstance(test, s.Call) and _function(test) == "where" and len(test.arguments) == 3:
                return self._rule(test.arguments, scope, negated)
            if not isinstance(test, s.Logic):
                return [Link(self._call_or_flag(test, scope, negated))]
            if test.word == "if":
                return self._rule(test.operands, scope, negated)
            negated ^= test.word == "not"
            options = [self._links(part, scope, negated) for part in test.operands]
            if len(options) == 1 or (test.word == "and") != negated:
                return [link for links in options for link in links]
            return self._either(options)
        except Misuse as misuse:
            raise misuse.at(test.at, scope) from None

    def _either(self, options: list[list[Link]]) -> list[Link]:
        """Which side is the constant one depends on the choice, so it has no shadow price."""
        excesses = [self._unless_undefined(self._worst(links), holds=False) for links in options]
        return [Link(reduce(partial(self.al.apply, "min"), excesses))]

    def _unless_undefined(self, residual: Value, holds: bool) -> Value:
        """A residual with a value where it had none, so that one part cannot spoil a choice.

        In `x <= 0 or log(x) >= 1`, a negative x is feasible. A residual that is defined within the
        bounds stays as it is, which is the form that the solvers can take.
        """
        al = self.al
        source = residual if isinstance(residual, Node) else residual.source
        if source is None or al.facts.is_defined(source):
            return residual
        # Above 0 only for a finite residual. Comparing with a vast number would widen the search.
        one = al.number(1)
        test = al.apply("div", one, al.apply("add", al.apply("abs", residual), one))
        return al.apply("if_gt", test, al.number(0), residual, al.number(0) if holds else one)

    def _worst(self, links: list[Link]) -> Value:
        excesses = [
            self.al.apply("abs", link.residual) if link.equality else link.residual
            for link in links
        ]
        return reduce(partial(self.al.apply, "max"), excesses)

    def _rule(self, parts: list[s.Syntax], scope: Scope, negated: bool) -> list[Link]:
        """Of a condition, what must hold if it does, and perhaps what must hold if not."""
        test, then, otherwise = parts[0], parts[1], parts[2] if len(parts) > 2 else None
        if negated and otherwise is None:
            return self._condition(test, scope, False) + self._links(then, scope, True)
        holds = self.lowering.within(test, scope, self.lowering.truth)
        if is_constant(holds):
            links = self._only_where(holds, then, scope, negated)
            if otherwise is not None:
                fails = self.al.apply("sub", self.al.number(1), holds)
                links += self._only_where(fails, otherwise, scope, negated)
            return links
        if otherwise is None:
            return self._either(
                [self._condition(test, scope, True), self._links(then, scope, negated)]
            )
        if self._in_a_condition:  # lowering its own condition both ways would double at each level
            whole = self.lowering.truth(s.Logic(test.at, "if", parts), scope)
            return [Link(whole if negated else self.al.apply("sub", self.al.number(1), whole))]
        # Two implications in place of this would ask for neither outcome on the condition's edge.
        return self._either(
            [
                self._condition(test, scope, False) + self._links(then, scope, negated),
                self._condition(test, scope, True) + self._links(otherwise, scope, negated),
            ]
        )

    def _condition(self, test: s.Syntax, scope: Scope, negated: bool) -> list[Link]:
        was_in_one, self._in_a_condition = self._in_a_condition, True
        try:
            return self._links(test, scope, negated)
        finally:
            self._in_a_condition = was_in_one

    def _only_where(self, holds: Value, test: s.Syntax, scope: Scope, negated: bool) -> list[Link]:
        """Under a condition without variables, which leaves a linear constraint linear."""
        al = self.al

        def met(link: Link) -> Node:
            return al.number(0 if link.equality else -1)

        if not isinstance(holds, Node):
            return [
                replace(
                    link,
                    residual=conditions.masked(al, holds, link.residual, met(link)),
                    sides=None,
                )
                for link in self._links(test, scope, negated)
            ]
        if holds.data.all():
            return self._links(test, scope, negated)
        if not holds.data.any():
            self.lowering.check_names(test, scope)
            return [Link(al.number(-1))]
        # It is built only where it applies, so `if i > 0 then x[i] >= x[i-1]` stays in range.
        inside, outside = np.flatnonzero(holds.data), np.flatnonzero(holds.data == 0)
        return [
            replace(
                link,
                residual=al.by_rows([(inside, link.residual), (outside, met(link))]),
                sides=None,
            )
            for link in self._links(test, self.lowering.loops.select(scope, inside), negated)
        ]

    def _call_or_flag(self, test: s.Syntax, scope: Scope, negated: bool) -> Value:
        """The one residual of any(…), all(…), alldifferent(…), or a value that is 0 or 1."""
        al = self.al
        for word in ("any", "all"):
            if (inside := quantified(test, word)) is not None:
                op = "min" if (word == "any") != negated else "max"
                return self._over_all(op, inside, scope, negated)
        if is_alldifferent(test):
            clash = self.lowering.within(
                test,
                scope,
                lambda call, inner: distinct.worst_clash(al, *self._arguments(call, inner)),
            )
            return al.apply("sub", al.number(1), clash) if negated else clash
        flag = al.numeric(self.lowering.within(test, scope))
        if flag.cells.size:
            low, high = al.facts.bounds(node := al.node(flag))
            if not (al.facts.whole(node) & (low >= 0) & (high <= 1)).all():
                raise ExpressionError(test.at, _NEEDS_A_COMPARISON)
        return al.simplest(flag) if negated else al.apply("sub", al.number(1), flag)

    def _over_all(self, op: str, inside: s.Syntax, scope: Scope, negated: bool) -> Value:
        if not isinstance(inside, s.Generator):
            return reductions.over_axes(op, self.al, self._excess(op, inside, scope, negated))
        inner, origin = self.lowering.loops.expand(inside.loops, scope)
        if not inner.size:
            reductions.of_nothing(op)
        each = reductions.over_axes(op, self.al, self._excess(op, inside.body, inner, negated))
        return reductions.over_runs(self.al, op, each, np.bincount(origin, minlength=scope.size))

    def _excess(self, op: str, test: s.Syntax, scope: Scope, negated: bool) -> Value:
        excess = self._worst(self._links(test, scope, negated))
        return self._unless_undefined(excess, holds=False) if op == "min" else excess

    def _chain(self, test: s.Comparison, scope: Scope, negated: bool) -> list[Link]:
        links, first = [], test.first
        left = self.lowering.within(first, scope)
        for link in test.links:
            right = self.lowering.within(link.operand, scope)
            is_a_test = self._in_a_condition or words_of(left) or words_of(right)
            try:
                if is_a_test and is_constant(left) and is_constant(right):
                    holds = self.lowering.truth(s.Comparison(link.at, first, [link]), scope)
                    sides = (holds, self.al.number(0.5))
                    links.append(Link(self.al.apply("sub", *sides[:: 1 if negated else -1])))
                else:
                    symbol = _OPPOSITES.get(link.symbol, link.symbol) if negated else link.symbol
                    found = self._link(symbol, left, right, link.at)
                    if self._in_a_condition:  # which is not met where it is undefined
                        residual = self._unless_undefined(found.residual, holds=negated)
                        found = replace(found, residual=residual)
                    links.append(found)
            except Misuse as misuse:
                raise misuse.at(link.at, scope) from None
            first, left = link.operand, right
        return links

    def _link(self, symbol: str, left: Value, right: Value, at: int) -> Link:
        al = self.al
        if symbol not in _OPPOSITES:
            raise Misuse(_NOT_A_CONSTRAINT[symbol.removeprefix("not ")])
        ordered, rise = ((right, left), 1.0) if ">" in symbol else ((left, right), -1.0)
        residual = al.apply("sub", *ordered)
        sides = (left, right)
        if is_constant(left) and not is_constant(right):
            rise, sides = -rise, (right, left)
        if symbol in ("<", ">", "!="):
            whole = al.apply("mul", self._whole(left), self._whole(right))
            flags = al.known(whole, "Wholeness")
            if symbol == "!=":
                if not flags.all():
                    in_a_rule = self._in_a_condition
                    raise Misuse(_EQUALITY_AS_A_CONDITION if in_a_rule else _NOT_A_CONSTRAINT["!="])
                return Link(al.apply("sub", al.number(1), al.apply("abs", residual)), sides=sides)
            if flags.any():
                residual = al.apply("add", residual, whole)
            if not flags.all():
                detail = f"'{symbol}' is read as '{symbol}=': equality is allowed."
                self.lowering.doubts.append((at, _ON_THE_EDGE if self._in_a_condition else detail))
        return Link(residual, symbol == "==", rise, sides)

    def _whole(self, value: Value) -> Value:
        """1 for each element that is a whole number at every allowed point, and 0 for the rest."""
        array = self.al.numeric(value)
        flags = self.al.facts.whole(self.al.node(array)) if array.cells.size else np.zeros(0)
        node = self.al.graph.constant(flags.astype(float))
        return self.al.shaped(node, array.cells.shape, array.axes)
