"""Operations that a back end lacks, written with those that it has.

SCIP's sets are closed, so at a jump it is allowed both values. That keeps its bound valid.
"""

import math
from typing import Any

from cpso.model.operation import Formulation, Inexpressible, Term

# Added under a root, so that its derivatives at 0 are huge and not infinite: times a zero, as in
# max(x, 0)^1.5, they then give zero. Its power -2 must not overflow.
_OFF_ZERO = 1e-120
_STIRLING_SHIFT = 10  # from here on, these terms of the series reach double precision
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_ERFC_TAIL = 3.0  # past this, 1 - erf has lost five digits, and the continued fraction is quick
_ERFC_TERMS = 30


def casadi_sqrt(ca: Any, x: Any) -> Any:
    return ca.sqrt(x + _OFF_ZERO)


def casadi_power(ca: Any, base: Any, exponent: Any) -> Any:
    if exponent.is_scalar() and exponent.is_constant():
        value = float(exponent)
        if value % 1 == 0 or value < 0:
            return type(base).binary(ca.OP_POW, base, exponent)
        if value > 0.25:  # or the shift itself would show in the value
            return type(base).binary(ca.OP_POW, base + _OFF_ZERO, exponent)
    at_zero = (base == 0) * (exponent > 0)
    return (base + at_zero * _OFF_ZERO) ** exponent - ca.if_else(at_zero, _OFF_ZERO**exponent, 0)


def casadi_lgamma(ca: Any, x: Any) -> Any:
    """Stirling's series after a shift, and the reflection formula below zero."""
    negative = x < 0
    positive = ca.if_else(negative, 1 - x, x)
    z = positive + _STIRLING_SHIFT
    value = (z - 0.5) * ca.log(z) - z + math.log(2 * math.pi) / 2
    value += sum(c / z ** (2 * k + 1) for k, c in enumerate(_STIRLING))
    value -= sum(ca.log(positive + k) for k in range(_STIRLING_SHIFT))
    sine = ca.fabs(ca.sin(math.pi * ca.if_else(negative, x, 0.5)))
    return ca.if_else(negative, ca.log(math.pi / sine) - value, value)


def casadi_gamma(ca: Any, x: Any) -> Any:
    return ca.if_else(x < 0, ca.sign(ca.sin(math.pi * x)), 1) * ca.exp(casadi_lgamma(ca, x))


def casadi_erfc(ca: Any, x: Any) -> Any:
    tail = fraction = ca.if_else(x < _ERFC_TAIL, _ERFC_TAIL, x)
    for k in range(_ERFC_TERMS, 0, -1):
        fraction = tail + k / 2 / fraction
    far = ca.exp(-tail * tail) / fraction / math.sqrt(math.pi)
    return ca.if_else(x < _ERFC_TAIL, 1 - ca.erf(x), far)


def casadi_round(ca: Any, x: Any) -> Any:
    """Halves go to the even neighbour, as in NumPy."""
    up = ca.floor(x + 0.5)
    return up - (up - x == 0.5) * ca.fabs(ca.fmod(up, 2))


def casadi_branch(opcode: str) -> Any:
    def build(ca: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
        binary, keep = type(a).binary, ca.OP_IF_ELSE_ZERO
        test = binary(getattr(ca, opcode), b, a)
        return binary(keep, test, yes) + binary(keep, 1 - test, no)

    return build


def scip_power(_: Formulation, base: Term, exponent: Term) -> str:
    if exponent.lower == exponent.upper:
        return f"{base}^({exponent.lower!r})"
    if base.lower <= 0:
        raise Inexpressible("a power with a variable exponent, whose base may not be positive")
    return f"exp({exponent}*log({base}))"


def scip_extreme(sign: int) -> Any:
    """A binary variable picks the operand, where both are bounded."""

    def write(model: Formulation, a: Term, b: Term) -> str:
        reach = max(a.upper - b.lower, b.upper - a.lower)
        if not reach < 1e6:  # a larger multiple of a binary variable would drown the tolerance
            return f"(0.5*({a} + {b} + ({sign})*abs({a} - {b})))"
        pick = max if sign > 0 else min
        value = model.variable(pick(a.lower, b.lower), pick(a.upper, b.upper))
        first = model.variable(0, 1, integer=True)
        for operand, off in ((a, f"(1 - {first})"), (b, first)):
            model.require(0, f"({sign})*({value} - {operand})", math.inf)
            model.require(-math.inf, f"({sign})*({value} - {operand}) - {reach!r}*{off}", 0)
        return value

    return write


def scip_rounding(least: float) -> Any:
    """The operand less the result lies from `least` to one more."""

    def write(model: Formulation, a: Term) -> str:
        level = model.variable(a.lower - least - 1, a.upper - least, integer=True)
        strip = a.step if a.step and 1 / a.step == round(1 / a.step) else 0.0
        model.require(
            least + strip * (least == -1), f"{a} - {level}", least + 1 - strip * (not least)
        )
        return level

    return write


def _switch(model: Formulation, a: Term, b: Term, strict: bool) -> str:
    """A binary variable that is 1 where a exceeds b, or is no less."""
    least, most = a.lower - b.upper, a.upper - b.lower
    if not math.isfinite(most - least):
        raise Inexpressible("a condition on a quantity without bounds")
    step = min(a.step, b.step)
    if step and (max(a.step, b.step) / step) % 1:
        step = 0.0
    above, below = (step, 0.0) if strict else (0.0, -step)
    holds = model.variable(0, 1, integer=True)
    model.require(least, f"{a} - {b} + ({least - above!r})*{holds}", math.inf)
    model.require(-math.inf, f"{a} - {b} + ({below - most!r})*{holds}", below)
    return holds


def scip_branch(test: str) -> Any:
    def write(model: Formulation, a: Term, b: Term, yes: Term, no: Term) -> str:
        holds = _switch(model, a, b, strict=test == ">")
        if test == "==":
            above, either = _switch(model, a, b, strict=True), holds
            holds = model.variable(0, 1, integer=True)
            model.require(0, f"{either} - {above} - {holds}", 0)
        return f"({holds}*{yes} + (1 - {holds})*{no})"

    return write


def scip_sign(model: Formulation, a: Term) -> str:
    zero = Term("0", 0.0, 0.0, 1.0)
    return f"({_switch(model, a, zero, True)} + {_switch(model, a, zero, False)} - 1)"
