"""Functions of each element that are composed from the table of operations.

Parameters have NumPy's and SciPy's names, since a formula may give them as keywords.
"""

import math
from functools import reduce
from statistics import NormalDist

import numpy as np

from cpso.lowering.algebra import NODE_TERMS, Algebra, Misuse, first_row, uniform
from cpso.model.graph import Node
from cpso.model.values import Array, Value, is_constant, shape_of


def _source(value: Value) -> Node | None:
    return value if isinstance(value, Node) else value.source


def _times(al: Algebra, x: Value, factor: float) -> Value:
    return al.apply("mul", x, al.number(factor))


def _require_divisor(al: Algebra, divisor: Value) -> None:
    if is_constant(divisor) and not al.is_lenient:
        values = divisor.data if isinstance(divisor, Node) else al.numeric(divisor).cells
        if not values.all():
            raise Misuse("This divides by zero", ". Check the divisor.", first_row(values == 0))


def _of_constants(al: Algebra, function: np.ufunc, a: Value, b: Value) -> Value:
    arrays, shape, axes = al.aligned([al.numeric(a), al.numeric(b)])
    al.make_room(shape)
    with np.errstate(all="ignore"):
        cells = function(arrays[0].cells, arrays[1].cells)
    return al.simplest(Array(al.finite(cells), None, axes))


def _is_never_negative(al: Algebra, x: Value) -> bool:
    source = _source(x)
    return source is not None and bool((al.facts.bounds(source)[0] >= 0).all())


def divide(al: Algebra, a: Value, b: Value) -> Value:
    _require_divisor(al, b)
    return al.apply("div", a, b)


def floor_divide(al: Algebra, a: Value, b: Value) -> Value:
    _require_divisor(al, b)
    if is_constant(a) and is_constant(b):
        return _of_constants(al, np.floor_divide, a, b)
    return al.apply("floor", al.apply("div", a, b))


def mod(al: Algebra, a: Value, b: Value) -> Value:
    if is_constant(a) and is_constant(b):
        _require_divisor(al, b)
        return _of_constants(al, np.mod, a, b)
    remainder = al.apply("sub", a, al.apply("mul", floor_divide(al, a, b), b))
    source = _source(remainder)
    if source and isinstance(b, Node) and (period := b.number or 0) > 0:
        al.facts.declare_bounds(source, 0, period - bool(al.facts.whole(source).all()))
    return remainder


def fmod(al: Algebra, a: Value, b: Value) -> Value:
    return al.apply("sub", a, al.apply("mul", trunc(al, divide(al, a, b)), b))


def power(al: Algebra, base: Value, exponent: Value) -> Value:
    """The square of a norm is its sum of squares, which is smooth at zero."""
    if al.squares and (source := _source(base)) in al.squares and exponent is al.number(2):
        inner = al.squares[source]
        return inner if isinstance(base, Node) else Array(base.cells, inner, base.axes)
    return al.apply("pow", base, exponent)


def square(al: Algebra, x: Value) -> Value:
    return power(al, x, al.number(2))


def root_of_squares(al: Algebra, total: Value) -> Value:
    root = al.apply("sqrt", total)
    if (source := _source(root)) and source.op == "sqrt":
        al.squares[source] = source.args[0]
    return root


def hypot(al: Algebra, x: Value, y: Value, *more: Value) -> Value:
    squares = [square(al, side) for side in (x, y, *more)]
    return root_of_squares(al, reduce(lambda a, b: al.apply("add", a, b), squares))


def log(al: Algebra, x: Value, base: Value | None = None) -> Value:
    natural = al.apply("log", x)
    return natural if base is None else divide(al, natural, al.apply("log", base))


def clip(al: Algebra, a: Value, min: Value | None = None, max: Value | None = None) -> Value:
    for op, limit, absent in (("max", min, -math.inf), ("min", max, math.inf)):
        if limit is not None and limit is not al.number(absent):
            if is_constant(limit):
                al.finite(al.known(limit, "A limit"))
            a = al.apply(op, a, limit)
    return a


def _to_multiple(al: Algebra, op: str, x: Value, step: Value | None) -> Value:
    if step is None:
        return al.apply(op, x)
    return al.apply("mul", al.apply(op, divide(al, x, step)), step)


def floor(al: Algebra, x: Value, significance: Value | None = None) -> Value:
    return _to_multiple(al, "floor", x, significance)


def ceil(al: Algebra, x: Value, significance: Value | None = None) -> Value:
    return _to_multiple(al, "ceil", x, significance)


def _rounded(al: Algebra, op: str, x: Value, decimals: Value | None, shift: float = 0) -> Value:
    """`floor` and `ceil` act on the size, as a spreadsheet's rounding does."""
    digits = 0 if decimals is None else al.option(decimals, "The number of decimals")
    if abs(digits) > 300:
        raise Misuse("Round to at most 300 decimals.")
    scale = al.number(10.0 ** abs(digits))
    there, back = ("mul", "div") if digits > 0 else ("div", "mul")
    x = al.apply(there, x, scale)
    if op == "round" or _is_never_negative(al, x):
        whole = al.apply(op, al.apply("sub", x, al.number(-shift)))
    else:
        size = al.apply(op, al.apply("sub", al.apply("abs", x), al.number(-shift)))
        whole = al.apply("mul", al.apply("sign", x), size)
    return al.apply(back, whole, scale)


def round_even(al: Algebra, x: Value, decimals: Value | None = None) -> Value:
    return _rounded(al, "round", x, decimals)


def round_away(al: Algebra, x: Value, decimals: Value | None = None) -> Value:
    return _rounded(al, "floor", x, decimals, 0.5)


def trunc(al: Algebra, x: Value, decimals: Value | None = None) -> Value:
    return _rounded(al, "floor", x, decimals)


def roundup(al: Algebra, x: Value, decimals: Value | None = None) -> Value:
    return _rounded(al, "ceil", x, decimals)


def mround(al: Algebra, x: Value, multiple: Value) -> Value:
    return al.apply("mul", round_away(al, divide(al, x, multiple)), multiple)


def _standard(al: Algebra, x: Value, loc: Value | None, scale: Value | None) -> Value:
    return divide(al, al.apply("sub", x, loc or al.number(0)), scale or al.number(1))


def normcdf(al: Algebra, x: Value, loc: Value | None = None, scale: Value | None = None) -> Value:
    return normsf(al, al.apply("neg", _standard(al, x, loc, scale)))


def normsf(al: Algebra, x: Value, loc: Value | None = None, scale: Value | None = None) -> Value:
    return _times(al, al.apply("erfc", _times(al, _standard(al, x, loc, scale), 0.5**0.5)), 0.5)


def _bell(al: Algebra, x: Value, loc: Value | None, scale: Value | None) -> tuple[Value, Value]:
    """The exponent of the normal density, and what it is divided by."""
    exponent = _times(al, square(al, _standard(al, x, loc, scale)), -0.5)
    return exponent, _times(al, scale or al.number(1), math.sqrt(math.tau))


def normpdf(al: Algebra, x: Value, loc: Value | None = None, scale: Value | None = None) -> Value:
    exponent, divisor = _bell(al, x, loc, scale)
    return al.apply("div", al.apply("exp", exponent), divisor)


def normlogpdf(
    al: Algebra, x: Value, loc: Value | None = None, scale: Value | None = None
) -> Value:
    exponent, divisor = _bell(al, x, loc, scale)
    return al.apply("sub", exponent, al.apply("log", divisor))


def normdist(al: Algebra, x: Value, mean: Value, sd: Value, cumulative: Value) -> Value:
    function = normcdf if al.option(cumulative, "The last argument") else normpdf
    return function(al, x, mean, sd)


def normsdist(al: Algebra, z: Value, cumulative: Value | None = None) -> Value:
    return normdist(al, z, al.number(0), al.number(1), cumulative or al.number(1))


def normppf(al: Algebra, q: Value, loc: Value | None = None, scale: Value | None = None) -> Value:
    if not is_constant(q):
        raise Misuse("The probability must be a parameter. Declare z, and require normcdf(z) == p.")
    shares = al.numeric(q)
    if not ((shares.cells > 0) & (shares.cells < 1)).all():
        raise Misuse("Give a probability above 0 and below 1.")
    al.spend(shares.cells.size * NODE_TERMS)
    quantiles = np.vectorize(NormalDist().inv_cdf, otypes=[float])(shares.cells)
    z = al.simplest(Array(quantiles, None, shares.axes))
    return al.apply("add", al.apply("mul", z, scale or al.number(1)), loc or al.number(0))


def expit(al: Algebra, x: Value) -> Value:
    return al.apply(
        "div", al.number(1), al.apply("add", al.apply("exp", _times(al, x, -1)), al.number(1))
    )


def logit(al: Algebra, p: Value) -> Value:
    return al.apply("sub", al.apply("log", p), al.apply("log1p", al.apply("neg", p)))


def logaddexp(al: Algebra, a: Value, b: Value) -> Value:
    lesser = al.apply("exp", al.apply("neg", al.apply("abs", al.apply("sub", a, b))))
    return al.apply("add", al.apply("max", a, b), al.apply("log1p", lesser))


def xlogy(al: Algebra, x: Value, y: Value) -> Value:
    safe = al.apply("if_eq", x, al.number(0), al.number(1), y)
    return al.apply("mul", x, al.apply("log", safe))


def cbrt(al: Algebra, x: Value) -> Value:
    if _is_never_negative(al, x):
        return al.apply("pow", x, al.number(1 / 3))
    size = al.apply("pow", al.apply("abs", x), al.number(1 / 3))
    return al.apply("mul", al.apply("sign", x), size)


def interp(al: Algebra, x: Value, xp: Value, fp: Value) -> Value:
    xs, ys = (uniform(al.known(knots, "The table of interp")) for knots in (xp, fp))
    if xs.ndim != 1 or xs.shape != ys.shape or not xs.size:
        raise Misuse(
            f"interp(x, xs, ys) needs two lists of one length, not the shapes {list(xs.shape)} "
            f"and {list(ys.shape)}."
        )
    if not (rises := np.diff(xs) > 0).all():
        k = int(np.argmin(rises))
        raise Misuse(f"In interp, xs must rise, but {xs[k + 1]:g} follows {xs[k]:g}. Sort them.")
    array = al.numeric(x)
    al.spend(array.cells.size + xs.size)
    if not array.cells.size:
        return array
    node = al.graph.interp(al.node(array), al.finite(xs[None])[0], al.finite(ys[None])[0])
    return al.shaped(node, array.cells.shape, array.axes)


def polyval(al: Algebra, p: Value, x: Value) -> Value:
    """By Horner's rule, with the highest power first."""
    coefficients = al.numeric(p)
    if len(shape_of(p)) != 1 or not coefficients.cells.size:
        raise Misuse("polyval takes a list of coefficients first, the highest power's leading.")
    al.spend(coefficients.shape[0] * 4 * NODE_TERMS)
    terms = [al.node(coefficients.arranged(column)) for column in coefficients.cells.T]
    total = al.apply("add", terms[0], _times(al, x, 0)) if len(terms) == 1 else terms[0]
    for term in terms[1:]:
        total = al.apply("add", al.apply("mul", total, x), term)
    return total
