"""Turns syntax into graph nodes. A generator expands by array operations, never term by term."""

import math
from functools import partial

import numpy as np

from cpso.language import syntax as s
from cpso.language.functions import CONSTANTS, FUNCTIONS, REDUCTIONS
from cpso.language.parser import DECIMAL_COMMA
from cpso.model.arrays import Floats, Ints, Mask
from cpso.model.conditions import Choice, combination, comparison, conjuncts, decide
from cpso.model.graph import Graph, Node
from cpso.model.operations import OPERATIONS
from cpso.model.scope import Scope, runs
from cpso.model.symbols import Array, Symbols
from cpso.schema.errors import ExpressionError

_OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow"}
_ON_INDICES = {"%": np.mod, "//": np.floor_divide}
_OF_NOTHING = {"sum": 0.0, "prod": 1.0}
TOP = Scope()


class Lowering:
    def __init__(self, symbols: Symbols, most_terms: int) -> None:
        self.graph = Graph()
        self.symbols = symbols
        self.most_terms = most_terms
        self.terms = 0.0

    def spend(self, terms: float, at: int) -> None:
        """Count work before doing it, so that nothing too large is ever allocated."""
        if self.terms + terms > self.most_terms:
            raise ExpressionError(
                at,
                f"Written out, the model passes the limit of {self.most_terms:,} terms here. "
                "Shorten the ranges, or move repeated parts to definitions.",
            )
        self.terms += terms

    def value(self, part: s.Syntax, scope: Scope = TOP) -> Node:
        """A node with the part's value in each combination of the scope, or one for them all."""
        match part:
            case s.Number():
                return self.finite(self.graph.constant(part.value), part.at, TOP)
            case s.Name():
                return self.name(part, scope)
            case s.Negation():
                return self.apply("neg", [self.value(part.operand, scope)], part.at, scope)
            case s.Arithmetic():
                total = self.value(part.first, scope)
                for link in part.links:
                    total = self.operate(total, link, self.value(link.operand, scope), scope)
                return total
            case s.Element():
                array, first = self.locate(part, scope)
                if len(part.indices) < len(array.shape):
                    raise _needs_indices(part.array, array)
                return array.elements(self.graph, first)
            case s.Call():
                return self.call(part, scope)
            case s.Generator():
                raise ExpressionError(part.at, "This 'for' must be inside sum, prod, min or max.")
        raise ExpressionError(
            part.at,
            "A number is needed here, not a comparison. "
            "Move it to the constraints, or write where(condition, a, b).",
        )

    def apply(self, op: str, args: list[Node], at: int, scope: Scope) -> Node:
        self.spend(max(arg.size for arg in args), at)
        return self.finite(self.graph.apply(op, *args), at, scope)

    def finite(self, node: Node, at: int, scope: Scope) -> Node:
        if node.op != "const" or not scope.size:
            return node
        if math.isfinite(node.data[0]) and (node.size == 1 or np.isfinite(node.data).all()):
            return node
        row = int(np.argmin(np.isfinite(node.data)))
        what = "undefined" if np.isnan(node.data[row]) else "infinite"
        raise ExpressionError(
            at,
            f"This part is {what}{scope.describe(row)}, whatever the variables are. Look for a "
            "root or logarithm of a negative number, a logarithm of 0, or a value past 1e308.",
        )

    def operate(self, left: Node, link: s.Link, right: Node, scope: Scope) -> Node:
        if link.symbol == "/" and right.op == "const" and scope.size and not right.data.all():
            place = scope.describe(int(np.argmin(right.data != 0)))
            raise ExpressionError(link.at, f"This divides by zero{place}. Check the divisor.")
        if link.symbol in _OPERATORS:
            return self.apply(_OPERATORS[link.symbol], [left, right], link.at, scope)
        if left.op != "const" or right.op != "const":
            raise ExpressionError(
                link.at, f"'{link.symbol}' is for indices and parameters. Use floor(a/b) instead."
            )
        self.spend(scope.size, link.at)
        with np.errstate(all="ignore"):
            result = _ON_INDICES[link.symbol](left.data, right.data)
        return self.finite(self.graph.constant(result), link.at, scope)

    def name(self, name: s.Name, scope: Scope) -> Node:
        if name.text in scope.indices and not name.builtin:
            self.spend(scope.size, name.at)
            return self.graph.constant(scope.indices[name.text])
        meaning = self.symbols.value(name)
        if isinstance(meaning, Array):
            raise _needs_indices(name, meaning)
        return meaning if isinstance(meaning, Node) else self.graph.constant(meaning)

    def whole(self, part: s.Syntax, scope: Scope, role: str) -> Floats:
        """A whole number for each combination, known before solving."""
        node = self.value(part, scope)
        if node.op != "const":
            raise ExpressionError(part.at, f"{role} cannot depend on a variable. Use parameters.")
        values = np.broadcast_to(node.data, scope.size)
        if (broken := (values != np.rint(values)) | (np.abs(values) > 2**53)).any():
            row = int(np.argmax(broken))
            raise ExpressionError(
                part.at,
                f"{role} must be a whole number below 2^53, but is {values[row]:g}"
                f"{scope.describe(row)}. Use // to divide and round down.",
            )
        return values

    def locate(self, element: s.Element, scope: Scope) -> tuple[Array, Ints]:
        """The array, and the flat position at which the element (or the row) begins."""
        name = element.array
        array = None if name.text in scope.indices else self.symbols.value(name)
        if not isinstance(array, Array):
            raise ExpressionError(name.at, f"'{name.text}' is not an array. Remove the index.")
        if len(element.indices) > len(array.shape):
            raise _needs_indices(name, array)
        self.spend(scope.size, element.at)
        position = np.zeros(scope.size, dtype=np.intp)
        for index, length in zip(element.indices, array.shape, strict=False):
            values = self.whole(index, scope, "An index")
            if (outside := (values < 0) | (values >= length)).any():
                row = int(np.argmax(outside))
                raise ExpressionError(
                    index.at,
                    f"Index {values[row]:g} is outside '{name.text}'{scope.describe(row)}. "
                    f"Keep it from 0 to {length - 1}.",
                )
            position = position * length + values.astype(np.intp)
        return array, position * math.prod(array.shape[len(element.indices) :])

    def subarray(self, part: s.Syntax, scope: Scope) -> tuple[Array, Ints, tuple[int, ...]] | None:
        """If the part is an array or a row of one: the array, where it begins, and its shape."""
        if isinstance(part, s.Name):
            if part.text in scope.indices or not isinstance(self.symbols.value(part), Array):
                return None
            part = s.Element(part.at, part, [])
        if not isinstance(part, s.Element):
            return None
        array, first = self.locate(part, scope)
        shape = array.shape[len(part.indices) :]
        return (array, first, shape) if shape else None

    def call(self, call: s.Call, scope: Scope) -> Node:
        name, arguments = self.symbols.function(call.function), call.arguments
        if name in CONSTANTS:
            if arguments:
                raise ExpressionError(call.at, f"'{name}' is a number. Write {name}*(…).")
            return self.graph.constant(CONSTANTS[name])
        if name in REDUCTIONS and len(arguments) == 1:
            return self.reduction(name, arguments[0], scope)
        if name in REDUCTIONS and arguments:
            total = self.value(arguments[0], scope)
            for argument in arguments[1:]:
                operands = [total, self.value(argument, scope)]
                total = self.apply(REDUCTIONS[name], operands, call.at, scope)
            return total
        _check_arity(call, name)
        if name == "where":
            return self.where(call, scope)
        if name == "len":
            if (found := self.subarray(arguments[0], scope)) is None:
                raise ExpressionError(arguments[0].at, "len takes an array, as in len(cost).")
            return self.graph.constant(found[2][0])
        return self.apply(name, [self.value(part, scope) for part in arguments], call.at, scope)

    def reduction(self, name: str, argument: s.Syntax, scope: Scope) -> Node:
        if scope.size > 1 and not any(n.text in scope.indices for n in s.free_names(argument)):
            scope = TOP  # the same for every combination, so it is computed once
        if isinstance(argument, s.Generator):
            inner, origin = self.expand(argument.loops, scope)
            terms = self.graph.spread(self.value(argument.body, inner), inner.size)
        elif found := self.subarray(argument, scope):
            array, first, shape = found
            self.spend(scope.size * math.prod(shape), argument.at)
            origin, place = runs(np.full(scope.size, math.prod(shape)))
            terms = array.elements(self.graph, first[origin] + place)
        else:
            return self.value(argument, scope)

        counts = np.bincount(origin, minlength=scope.size)
        filled = counts > 0
        starts = (np.cumsum(counts) - counts)[filled]
        reduced = self.graph.reduce(REDUCTIONS[name], terms, starts)
        if not filled.all():
            if name not in _OF_NOTHING:
                place_text = scope.describe(int(np.argmin(filled)))
                raise ExpressionError(
                    argument.at,
                    f"This {name} has no terms{place_text}. Check its range and filter.",
                )
            reduced = self.graph.merge(filled, reduced, self.graph.constant(_OF_NOTHING[name]))
        return self.finite(reduced, argument.at, scope)

    def expand(self, loops: list[s.Loop], scope: Scope) -> tuple[Scope, Ints]:
        """The combinations inside the loops, and for each the outer one that it continues."""
        origin = np.arange(scope.size)
        for loop in loops:
            limits = [self.whole(limit, scope, "A limit of range") for limit in loop.range]
            start, stop = limits[:2] if len(limits) > 1 else (np.zeros(scope.size), limits[0])
            step = limits[2] if len(limits) > 2 else np.ones(scope.size)
            if not step.all():
                raise ExpressionError(loop.range[2].at, "The step of range cannot be 0.")
            counts = np.maximum(np.ceil((stop - start) / step), 0)
            self.spend(counts.sum() * (len(scope.indices) + 1), loop.index.at)
            scope, parents = scope.with_range(loop.index.text, start, step, counts.astype(np.intp))
            origin = origin[parents]
            for test in (test for condition in loop.filters for test in conjuncts(condition)):
                if (holds := decide(self.graph, self.condition(test, scope), scope.size)) is None:
                    raise ExpressionError(
                        test.at, "A filter cannot depend on a variable. Use where(condition, a, 0)."
                    )
                scope, origin = self.select(scope, holds, test.at), origin[holds]
        return scope, origin

    def select(self, scope: Scope, chosen: Mask, at: int) -> Scope:
        self.spend(int(chosen.sum()) * len(scope.indices) / 4, at)
        return scope.select(np.flatnonzero(chosen))

    def where(self, call: s.Call, scope: Scope) -> Node:
        test, yes, no = call.arguments
        choose = self.condition(test, scope)
        if (holds := decide(self.graph, choose, scope.size)) is None:
            return choose(self.value(yes, scope), self.value(no, scope))
        # Each side is built only where it is taken, so where(i > 0, x[i-1], 0) is in range.
        return self.graph.merge(
            holds,
            self.value(yes, self.select(scope, holds, call.at)),
            self.value(no, self.select(scope, ~holds, call.at)),
        )

    def condition(self, test: s.Syntax, scope: Scope) -> Choice:
        if isinstance(test, s.Logic):
            return combination(test.word, [self.condition(part, scope) for part in test.operands])
        if not isinstance(test, s.Comparison):
            raise ExpressionError(test.at, "A comparison is needed here, such as x >= 0.")
        sides = [self.value(part, scope) for part in (test.first, *(k.operand for k in test.links))]
        return comparison(test.links, sides, partial(self.apply, scope=scope))


def _needs_indices(name: s.Name, array: Array) -> ExpressionError:
    example = f"{name.text}[{', '.join('ijklmnpq'[: len(array.shape)])}]"
    return ExpressionError(
        name.at,
        f"'{name.text}' has shape {list(array.shape)}. Give one index for each dimension: "
        f"{example}, with 'for i in range(…)' to go through them.",
    )


def _check_arity(call: s.Call, name: str) -> None:
    arity = OPERATIONS[name].arity if name in FUNCTIONS else {"where": 3}.get(name, 1)
    given = call.arguments
    if len(given) == arity:
        return
    advice = ""
    if name == "log" and len(given) == 2:
        advice = " For another base, write log(x)/log(base)."
    elif len(given) > arity and any(isinstance(part, s.Number) for part in given):
        advice = " " + DECIMAL_COMMA
    plural = "s" * (arity > 1)
    raise ExpressionError(
        call.at, f"Give {name} {arity} argument{plural}, not {len(given)}.{advice}"
    )
