"""The one table of operations. Adding a function is an entry here, and its spellings."""

import math
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from cpso.model import formulations as forms
from cpso.model import intervals as iv
from cpso.model.arrays import Floats, Mask
from cpso.model.intervals import Interval
from cpso.model.operation import (
    NEGATIVE,
    NOWHERE,
    POSITIVE,
    REALS,
    Operation,
    Ways,
    function,
    within,
)
from cpso.tolerances import OVERFLOW, ROUNDING

_UNIT = (-1.0, 1.0)
_QUARTER_TURNS = (-math.pi / 2, math.pi / 2)
_LEAST_GAMMA_AT = 1.4616321449683623
_S_SHAPED: dict[str, Any] = {"convex": NEGATIVE, "concave": POSITIVE}
_N_SHAPED: dict[str, Any] = {"convex": POSITIVE, "concave": NEGATIVE}
_V_SHAPED: dict[str, Any] = {"rises": POSITIVE, "falls": NEGATIVE, "convex": REALS}
_FALLING: dict[str, Any] = {"rises": NOWHERE, "falls": REALS}


def _special(name: str) -> Callable[..., Any]:
    """SciPy is loaded on first use: checking a request seldom needs it."""
    return lambda x: getattr(import_module("scipy.special"), name)(x)


def _constant(a: Interval) -> Mask:
    return np.equal(a[0], a[1])


def _signs(a: Interval) -> Ways:
    return a[0] >= 0, a[1] <= 0


def _always(first: bool, second: bool) -> Callable[..., Ways]:
    return lambda a, *_: (np.full(a[0].shape, first), np.full(a[0].shape, second))


def _slopes(*signs: int) -> Callable[..., list[Ways]]:
    return lambda a, *_: [_always(sign > 0, sign < 0)(a) for sign in signs]


def _arithmetic(name: str, numpy: Callable[..., Any], arity: int = 2, **facts: Any) -> Operation:
    usual: dict[str, Any] = {
        "numexpr": name,
        "casadi": name.upper(),
        "is_cheap": True,
        "keeps_whole": True,
    }
    return Operation(name, numpy, arity, **(usual | facts))


def _quotient_preimage(result: Interval, a: Interval, b: Interval) -> list[Interval]:
    """A division by zero may be harmless further up, as in 1/(1/x + 1)."""
    infinite = np.isinf(result[1] - result[0]) | (iv.magnitude(result)[1] >= OVERFLOW)
    numerator = iv.choose(infinite & iv.holds_zero(b), iv.everything(a), iv.times(result, b))
    return [numerator, iv.other_factor(a, result)]


def _quotient_curvature(a: Interval, b: Interval) -> Ways:
    positive, negative = iv.times(a, b)[0] >= 0, iv.times(a, b)[1] <= 0
    one_sided = _constant(a) & ((b[0] >= 0) | (b[1] <= 0))
    return one_sided & positive, one_sided & negative


def _power_curvature(base: Interval, exponent: Interval) -> Ways:
    p, fixed = exponent[0], _constant(exponent)
    right, left = (base[0] >= 0) | (p % 1 != 0), (base[1] <= 0) & (p % 1 == 0)
    even = p % 2 == 0
    convex = (right & ((p >= 1) | (p <= 0))) | (even & (left | (p >= 0)))
    concave = (right & (p >= 0) & (p <= 1)) | (left & ~even)
    return (fixed & convex) | (_constant(base) & (base[0] > 0)), fixed & concave


def _power_monotonicity(base: Interval, exponent: Interval) -> list[Ways]:
    p, fixed = exponent[0], _constant(exponent)
    right, left = (base[0] >= 0) | (p % 1 != 0), (base[1] <= 0) & (p % 1 == 0)
    odd = p % 2 == 1
    rises = np.where(p >= 0, right | odd, left & ~odd)
    falls = np.where(p >= 0, left & ~odd, right | (left & odd))
    return [(fixed & rises, fixed & falls), (base[0] >= 1, (base[0] > 0) & (base[1] <= 1))]


def _power_is_defined(base: Interval, exponent: Interval) -> Mask:
    whole = _constant(exponent) & (exponent[0] % 1 == 0)
    finite: Mask = (exponent[0] >= 0) | ~iv.holds_zero(base)
    real: Mask = whole | (base[0] >= 0)
    return real & finite


def _extreme(name: str, numpy: Any, sign: int) -> Operation:
    def preimage(result: Interval, *_: Interval) -> list[Interval]:
        low, high = iv.everything(result)
        return [(low, result[1]) if sign > 0 else (result[0], high)] * 2

    return _arithmetic(
        name,
        numpy,
        numexpr=numpy.__name__,
        casadi=f"F{name.upper()}",
        scip=forms.scip_extreme(sign),
        image=lambda a, b: (numpy(a[0], b[0]), numpy(a[1], b[1])),
        preimage=preimage,
        curvature=_always(sign > 0, sign < 0),
        monotonicity=_slopes(1, 1),
        shape="kinked",
        to_corner=lambda a, b: np.abs(a - b),
        extreme=sign,
        units="alike",
    )


def _logarithm(name: str, numpy: Any, base: float) -> Operation:
    factor = 1 / math.log(base)
    return function(
        name,
        numpy,
        casadi="LOG" if base == math.e else lambda ca, x: ca.log(x) * factor,
        scip=f"({factor!r}*log({{0}}))",
        domain=POSITIVE,
        concave=REALS,
        inverse=lambda y: np.power(base, y),
        units="ratio",
    )


def _wave(name: str, numpy: Any, crest: float) -> Operation:
    def image(a: Interval) -> Interval:
        return iv.wave(a, (numpy(a[0]), numpy(a[1])), crest)

    return Operation(
        name,
        numpy,
        numexpr=name,
        casadi=name.upper(),
        scip=name + "({0})",
        image=image,
        curvature=lambda a: _signs(image(a))[::-1],
    )


def _tangent_is_defined(a: Interval) -> Mask:
    return ~iv.reaches(a, math.pi / 2, math.pi)


def _rounding(name: str, numpy: Any, least: float, **facts: Any) -> Operation:
    """The operand less the result lies between `least` and one more."""

    def to_corner(a: Floats) -> Floats:
        return np.abs(a - least - np.rint(a - least))

    return function(
        name,
        numpy,
        scip=forms.scip_rounding(least),
        preimage=lambda result, _: [(result[0] + least, result[1] + least + 1)],
        shape="jumping",
        to_corner=to_corner,
        is_whole=True,
        piece_start=least,
        units="same",
        **facts,
    )


def _branch(name: str, test: Any, numexpr: str, opcode: str, symbol: str) -> Operation:
    """`where` becomes these, so the graph holds numbers only: if_gt(a, b, p, q) is p if a > b."""
    return Operation(
        name,
        lambda a, b, yes, no: np.where(test(a, b), yes, no),
        4,
        numexpr,
        forms.casadi_branch(opcode),
        forms.scip_branch(symbol),
        image=lambda _, __, yes, no: iv.hull(yes, no),
        shape="jumping",
        to_corner=lambda a, b, *_: np.abs(a - b),
        keeps_whole=True,
        units="choice",
    )


def _gamma(name: str, special: str, casadi: Any) -> Operation:
    plain = function(
        name,
        _special(special),
        numexpr=None,
        casadi=casadi,
        falls=(0.0, _LEAST_GAMMA_AT),
        rises=(_LEAST_GAMMA_AT, math.inf),
        convex=POSITIVE,
        defined=lambda a: a[0] > 0,
        units="ratio",
    )
    # Beside its zeros, lgamma is right to so many decimals, and not to so many digits.
    error = np.array(ROUNDING * (name == "lgamma"))
    return replace(plain, image=lambda a: iv.plus(plain.image(a), (-error, error)))


_TABLE = [
    _arithmetic("add", np.add, image=iv.plus, monotonicity=_slopes(1, 1), units="alike"),
    _arithmetic(
        "sub",
        np.subtract,
        image=lambda a, b: iv.plus(a, iv.negated(b)),
        monotonicity=_slopes(1, -1),
        units="alike",
    ),
    _arithmetic("neg", np.negative, 1, image=iv.negated, monotonicity=_slopes(-1), units="same"),
    _arithmetic(
        "mul",
        np.multiply,
        scip="({0}*{1})",
        image=iv.times,
        preimage=lambda r, a, b: [iv.other_factor(r, b), iv.other_factor(r, a)],
        monotonicity=lambda a, b: [_signs(b), _signs(a)],
        units="product",
    ),
    _arithmetic(
        "div",
        np.divide,
        scip="({0}/{1})",
        image=lambda a, b: iv.times(a, iv.reciprocal(b)),
        preimage=_quotient_preimage,
        defined=lambda _, b: ~iv.holds_zero(b),
        curvature=_quotient_curvature,
        monotonicity=lambda a, b: [
            _signs(b),
            tuple(sign & np.logical_or(*_signs(b)) for sign in _signs(a)[::-1]),
        ],
        keeps_whole=False,
        units="quotient",
    ),
    Operation(
        "pow",
        np.power,
        2,
        "pow",
        forms.casadi_power,
        forms.scip_power,
        image=iv.power,
        preimage=lambda r, a, b: [iv.root(r, a, b), iv.everything(b)],
        defined=_power_is_defined,
        curvature=_power_curvature,
        monotonicity=_power_monotonicity,
        units="power",
    ),
    function(
        "sqrt",
        np.sqrt,
        casadi=forms.casadi_sqrt,
        scip="{0}^(0.5)",
        domain=POSITIVE,
        values=POSITIVE,
        concave=REALS,
        inverse=np.square,
        units="power",
    ),
    function(
        "abs",
        np.abs,
        numexpr="absolute",
        casadi="FABS",
        scip="abs({0})",
        values=POSITIVE,
        inverse=np.positive,
        shape="kinked",
        to_corner=np.abs,
        extreme=1,
        keeps_whole=True,
        units="same",
        is_cheap=True,
        **_V_SHAPED,
    ),
    _extreme("min", np.minimum, -1),
    _extreme("max", np.maximum, 1),
    function(
        "exp",
        np.exp,
        scip="exp({0})",
        values=POSITIVE,
        convex=REALS,
        inverse=np.log,
        underflows=True,
    ),
    function(
        "expm1",
        np.expm1,
        scip="(exp({0}) - 1)",
        values=(-1.0, math.inf),
        convex=REALS,
        inverse=np.log1p,
    ),
    _logarithm("log", np.log, math.e),
    _logarithm("log10", np.log10, 10),
    _logarithm("log2", np.log2, 2),
    function(
        "log1p",
        np.log1p,
        scip="log(1 + {0})",
        domain=(-1.0, math.inf),
        concave=REALS,
        inverse=np.expm1,
    ),
    _wave("sin", np.sin, math.pi / 2),
    _wave("cos", np.cos, 0.0),
    Operation(
        "tan",
        np.tan,
        numexpr="tan",
        casadi="TAN",
        scip="(sin({0})/cos({0}))",
        image=lambda a: iv.choose(
            _tangent_is_defined(a), (np.tan(a[0]), np.tan(a[1])), iv.everything(a)
        ),
        defined=_tangent_is_defined,
        monotonicity=lambda a: [(_tangent_is_defined(a), within(a, NOWHERE))],
    ),
    function(
        "asin",
        np.arcsin,
        numexpr="arcsin",
        domain=_UNIT,
        values=_QUARTER_TURNS,
        inverse=np.sin,
        **_N_SHAPED,
    ),
    function(
        "acos",
        np.arccos,
        numexpr="arccos",
        domain=_UNIT,
        values=(0.0, math.pi),
        inverse=np.cos,
        **_FALLING,
        **_S_SHAPED,
    ),
    function(
        "atan", np.arctan, numexpr="arctan", values=_QUARTER_TURNS, inverse=np.tan, **_S_SHAPED
    ),
    Operation(
        "atan2",
        np.arctan2,
        2,
        "arctan2",
        "ATAN2",
        image=lambda a, _: (np.full(a[0].shape, -math.pi), np.full(a[0].shape, math.pi)),
        to_corner=lambda y, x: np.hypot(y, np.maximum(x, 0.0)),
        units="ratio",
    ),
    function("sinh", np.sinh, scip="(0.5*(exp({0}) - exp(-{0})))", inverse=np.arcsinh, **_N_SHAPED),
    function(
        "cosh",
        np.cosh,
        scip="(0.5*(exp({0}) + exp(-{0})))",
        values=(1.0, math.inf),
        inverse=np.arccosh,
        **_V_SHAPED,
    ),
    function(
        "tanh",
        np.tanh,
        scip="(1 - 2/(exp(2*{0}) + 1))",
        values=_UNIT,
        inverse=np.arctanh,
        **_S_SHAPED,
    ),
    function(
        "asinh",
        np.arcsinh,
        numexpr="arcsinh",
        scip="log({0} + ({0}^2 + 1)^(0.5))",
        inverse=np.sinh,
        **_S_SHAPED,
    ),
    function(
        "acosh",
        np.arccosh,
        numexpr="arccosh",
        scip="log({0} + (abs({0} - 1))^(0.5)*({0} + 1)^(0.5))",
        domain=(1.0, math.inf),
        values=POSITIVE,
        concave=REALS,
        inverse=np.cosh,
    ),
    function(
        "atanh",
        np.arctanh,
        numexpr="arctanh",
        scip="(0.5*(log(1 + {0}) - log(1 - {0})))",
        domain=_UNIT,
        inverse=np.tanh,
        **_N_SHAPED,
    ),
    function(
        "erf", _special("erf"), numexpr=None, values=_UNIT, inverse=_special("erfinv"), **_S_SHAPED
    ),
    function(
        "erfc",
        _special("erfc"),
        numexpr=None,
        casadi=forms.casadi_erfc,
        values=(0.0, 2.0),
        inverse=_special("erfcinv"),
        underflows=True,
        **_FALLING,
        **_N_SHAPED,
    ),
    _gamma("lgamma", "gammaln", forms.casadi_lgamma),
    _gamma("gamma", "gamma", forms.casadi_gamma),
    function(
        "sign",
        np.sign,
        scip=forms.scip_sign,
        shape="jumping",
        to_corner=np.abs,
        is_whole=True,
        units="ratio",
    ),
    _rounding("floor", np.floor, 0.0),
    _rounding("ceil", np.ceil, -1.0),
    _rounding("round", np.rint, -0.5, numexpr=None, casadi=forms.casadi_round),
    _branch("if_gt", np.greater, "gt", "OP_LT", ">"),
    _branch("if_ge", np.greater_equal, "ge", "OP_LE", ">="),
    _branch("if_eq", np.equal, "eq", "OP_EQ", "=="),
]

OPERATIONS = {operation.name: operation for operation in _TABLE}
