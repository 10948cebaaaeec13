"""Removes the brackets that change nothing from a long sum or product.

Programs print `a + b + c + d` as `(((a + b) + c) + d)`, or as `a + (b + (c + d))`. With thousands
of terms that looks like deep nesting, though the formula is flat.
"""

from dataclasses import dataclass
from enum import IntEnum

from cpso.language.tokens import KEYWORDS, Tokens


class _Binding(IntEnum):
    """How tightly the loosest operator between two brackets binds."""

    NOT_ARITHMETIC = 0
    SUM = 1
    QUOTIENT = 2
    PRODUCT = 3
    NO_OPERATOR = 4


_COMPARISONS = ("<=", ">=", "==", "<", ">", "!=", "~")
_BINDINGS = {
    **dict.fromkeys([*_COMPARISONS, ",", ":", "&", "|", "implies"], _Binding.NOT_ARITHMETIC),
    **dict.fromkeys("+-", _Binding.SUM),
    **dict.fromkeys(["/", "//", "%", "@"], _Binding.QUOTIENT),
    "*": _Binding.PRODUCT,
}
_OPERAND_ENDS = {"number", "name", "builtin", "member", "raised", ")", "]"}
# For each neighbour, how tightly the inside of a pair of brackets must bind to do without them.
_AFTER = {
    **dict.fromkeys([*_COMPARISONS, "(", "[", ",", "+"], _Binding.SUM),
    "-": _Binding.QUOTIENT,
    "*": _Binding.PRODUCT,
}
_BEFORE = {
    **dict.fromkeys([*_COMPARISONS, ")", "]", ",", "+", "-", "end"], _Binding.SUM),
    **dict.fromkeys("*/", _Binding.QUOTIENT),
}


@dataclass(slots=True)
class _Group:
    """A bracket that is open, and what has been seen inside it so far."""

    opening: int
    binding: _Binding = _Binding.NO_OPERATOR


def without_needless_brackets(tokens: Tokens) -> Tokens:
    """The same formula. Each token that is left keeps its place in the text."""
    kinds, groups, needless = tokens.kinds, [_Group(-1)], set[int]()
    for k, kind in enumerate(kinds):
        binding = _BINDINGS.get(kind, _Binding.NO_OPERATOR)
        if kind in ("(", "["):
            groups.append(_Group(k))
        elif kind in (")", "]") and len(groups) > 1:
            group = groups.pop()
            if (kinds[group.opening], kind) == ("(", ")") and _is_needless(kinds, group, k):
                needless |= {group.opening, k}
                binding = group.binding
        elif kind == "name" and tokens.texts[k] in (*KEYWORDS, "not", "NOT"):
            binding = _Binding.NOT_ARITHMETIC
        groups[-1].binding = min(groups[-1].binding, binding)
    kept = [k for k in range(len(kinds)) if k not in needless]
    return Tokens(
        tuple(kinds[k] for k in kept),
        tuple(tokens.texts[k] for k in kept),
        [tokens.places[k] for k in kept],
    )


def _is_needless(kinds: tuple[str, ...], group: _Group, closing: int) -> bool:
    before = kinds[group.opening - 1] if group.opening else "("
    is_sign = before in "+-" and (
        group.opening < 2 or kinds[group.opening - 2] not in _OPERAND_ENDS
    )
    if is_sign or before not in _AFTER or kinds[closing + 1] not in _BEFORE:
        return False
    needed = max(_AFTER[before], _BEFORE[kinds[closing + 1]])
    return needed <= group.binding < _Binding.NO_OPERATOR
