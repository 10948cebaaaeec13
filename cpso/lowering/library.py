"""Every function of the language, by its plain name, and how a call's arguments reach it."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from inspect import Parameter, Signature, signature
from itertools import pairwise
from typing import Any

import numpy as np

from cpso.language import syntax as s
from cpso.language.functions import FUNCTIONS
from cpso.language.parser import DECIMAL_COMMA
from cpso.lowering import distinct, elementwise, products, reductions, shapes
from cpso.lowering.algebra import Algebra, Misuse
from cpso.lowering.reductions import REPEATED
from cpso.model.graph import Node
from cpso.model.operations import OPERATIONS
from cpso.model.values import Value, shape_of

Function = Callable[..., Value]

OF_SEQUENCES = {"concatenate", "stack", "hstack", "vstack", "column_stack"}
"""These take a list of arrays whose shapes may differ."""
TAKE_INFINITY = {"norm", "clip"}
_OTHER_KEYWORDS = {"a_min": "min", "a_max": "max", "ndigits": "decimals", "newshape": "shape"}


def _of_the_table(op: str) -> Function:
    if OPERATIONS[op].arity == 1:
        return lambda al, x: al.apply(op, x)
    return lambda al, x, y: al.apply(op, x, y)


def _of_all(function: Function, **options: float) -> Function:
    """As a spreadsheet's, which takes any number of ranges and numbers as one list."""

    def of_all(al: Algebra, first: Value, *others: Value) -> Value:
        parts = [shapes.ravel(al, part) for part in (first, *others)]
        given = {name: al.number(value) for name, value in options.items()}
        return function(al, shapes.concatenate(al, parts), **given)

    return of_all


def _folded(op: str, al: Algebra, first: Value, *others: Value) -> Value:
    if not others:
        return reductions.over_axes(op, al, first)
    return reduce(partial(al.apply, op), others, first)


def _truths(al: Algebra, a: Value) -> Value:
    return al.apply("if_eq", a, al.number(0), al.number(0), al.number(1))


def _named(module: Any, names: str) -> dict[str, Function]:
    return {name: getattr(module, name) for name in names.split()}


_TABLE_NAMES = FUNCTIONS | {"erf", "erfc", "lgamma", "gamma", "add", "sub", "mul", "neg"}
LIBRARY: dict[str, Function] = {
    **{name: _of_the_table(name) for name in _TABLE_NAMES},
    **_named(elementwise, "square hypot log clip floor ceil trunc roundup mround round_away"),
    **_named(elementwise, "mod fmod floor_divide cbrt expit logit logaddexp xlogy interp polyval"),
    **_named(elementwise, "normcdf normpdf normlogpdf normsf normppf normdist normsdist"),
    "div": elementwise.divide,
    "pow": elementwise.power,
    "round": elementwise.round_even,
    "int": elementwise.trunc,
    "exp2": lambda al, x: al.apply("pow", al.number(2), x),
    "reciprocal": lambda al, x: elementwise.divide(al, al.number(1), x),
    "radians": lambda al, x: al.apply("mul", x, al.number(math.pi / 180)),
    "degrees": lambda al, x: al.apply("mul", x, al.number(180 / math.pi)),
    "factorial": lambda al, n: al.apply("gamma", al.apply("add", n, al.number(1))),
    "minimum": partial(_folded, "min"),
    "maximum": partial(_folded, "max"),
    **{name: partial(reductions.over_axes, op) for name, op in REPEATED.items()},
    **{"cum" + name: partial(reductions.running, op) for name, op in REPEATED.items()},
    **_named(reductions, "mean average var std ptp norm logsumexp diff trapezoid"),
    "mean_of_all": _of_all(reductions.mean),
    "variance": _of_all(reductions.var, ddof=1),
    "varp": _of_all(reductions.var),
    "stdev": _of_all(reductions.std, ddof=1),
    "stdevp": _of_all(reductions.std),
    "sumsq": _of_all(lambda al, a: reductions.total(al, elementwise.square(al, a))),
    "sumxmy2": lambda al, x, y: LIBRARY["sumsq"](al, al.apply("sub", x, y)),
    "all": lambda al, a, axis=None: reductions.over_axes("min", al, _truths(al, a), axis),
    "any": lambda al, a, axis=None: reductions.over_axes("max", al, _truths(al, a), axis),
    "alldifferent": distinct.alldifferent,
    "count_nonzero": lambda al, a, axis=None: reductions.total(al, _truths(al, a), axis),
    **_named(products, "matmul dot inner quad_form sumproduct trace"),
    "outer": partial(products.outer, "mul"),
    "add.outer": partial(products.outer, "add"),
    "subtract.outer": partial(products.outer, "sub"),
    **_named(shapes, "size shape transpose reshape ravel roll flip tile repeat diag append"),
    **_named(shapes, "full eye arange linspace " + " ".join(OF_SEQUENCES)),
    "len": shapes.length,
    "squeeze": shapes.squeeze,
    "tril": partial(shapes.triangle, np.less_equal),
    "triu": partial(shapes.triangle, np.greater_equal),
    "reversed": lambda al, a: shapes.flip(al, a, al.number(0)),
    "array": lambda al, a: a,
    "zeros": lambda al, shape: shapes.full(al, shape, al.number(0)),
    "ones": lambda al, shape: shapes.full(al, shape, al.number(1)),
    "zeros_like": lambda al, a: shapes.broadcast(al, al.number(0), a),
    "ones_like": lambda al, a: shapes.broadcast(al, al.number(1), a),
}
CALLABLE = {*LIBRARY, "where", "ifs", "implies"}


@cache
def _signature(name: str) -> Signature:
    return signature(LIBRARY[name])


def invoke(
    al: Algebra, name: str, call: s.Call, arguments: Sequence[Any], keywords: dict[str, Any]
) -> Value:
    """An argument is a value, None where the formula says so, or a list for OF_SEQUENCES."""
    has_several = name in REPEATED and len(arguments) > 1 and None not in arguments
    if has_several and not keywords and (value := _of_several(al, name, call, arguments)):
        return value
    keywords = {_OTHER_KEYWORDS.get(word, word): value for word, value in keywords.items()}
    parameters = _signature(name).parameters
    try:
        bound = _signature(name).bind(al, *arguments, **keywords)
    except TypeError:
        raise Misuse(_how_to_call(call, list(parameters.values())[1:], keywords)) from None
    for word, given in bound.arguments.items():
        is_none = given is None or (isinstance(given, tuple) and None in given)
        if is_none and parameters[word].default is not None:
            raise Misuse(f"{call.function.text} needs a number or an array in place of None.")
    return LIBRARY[name](al, *arguments, **keywords)


def _of_several(al: Algebra, name: str, call: s.Call, values: Sequence[Value]) -> Value | None:
    """What max(a, b) and its kin mean. None if `b` is an axis, as in np.max(a, 0)."""
    op, shapes_given = REPEATED[name], [shape_of(value) for value in values]
    if any(shapes_given) and call.in_sheet:
        return _of_all(LIBRARY[name])(al, *values)
    if shapes_given[0] and call.function.builtin and len(values) == 2:
        if not isinstance(values[1], Node) and values[1].source is not None:
            raise Misuse("NumPy takes an axis here. For each element, write maximum or minimum.")
        return None
    if any(shapes_given) and name in ("sum", "prod"):
        raise Misuse(
            f"{name} of an array and more has two readings. "
            f"Write {name}(x, axis=1), or one {name} for each array."
        )
    return _folded(op, al, *values)


def _how_to_call(call: s.Call, parameters: list[Parameter], keywords: dict[str, Any]) -> str:
    name = call.function.text
    optional = [p.name for p in parameters if p.default is not p.empty]
    if unknown := [word for word in keywords if word not in [p.name for p in parameters]]:
        advice = f"It has {', '.join(optional)}." if optional else "To compare, write ==."
        return f"{name} has no option '{unknown[0][:40]}'. {advice}"
    plain = [p for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    least, given = sum(p.default is p.empty for p in plain), len(call.arguments)
    count = str(least) if least == len(plain) else f"{least} to {len(plain)}"
    form = ", ".join(p.name + "=…" * (p.name in optional) for p in parameters)
    # Only two numbers in a row, as in sin(0,5), look like one with a decimal comma.
    numbers = [isinstance(part, s.Number) for part in call.arguments]
    has_comma = given > len(plain) and any(map(all, pairwise(numbers)))
    advice = DECIMAL_COMMA if has_comma else f"Write {name}({form})."
    return f"Give {name} {count} argument{'s' * (count != '1')}, not {given}. {advice}"
