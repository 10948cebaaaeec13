"""Cuts a formula into tokens, and maps the symbols people paste to plain ones."""

import re
from typing import NamedTuple

from cpso.schema.errors import ExpressionError

_RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED_DIGITS + "⁻", "0123456789-")
_NAME = rf"[^\W\d{_RAISED_DIGITS}¼-¾⅐-⅞](?:[^\W{_RAISED_DIGITS}]|[\u0300-\u036f])*"
_SPACE = r"[\s\u00ad\u200b-\u200f\u2060\ufeff]"

_SPELLINGS = {
    **{symbol: symbol for symbol in [*"+-*/%^()[],<>", "//", "<=", ">=", "==", "!="]},
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("×·⋅∙∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys(["≤", "⩽", "≦", "=<"], "<="),
    **dict.fromkeys(["≥", "⩾", "≧", "=>"], ">="),
    **dict.fromkeys(["≠", "<>"], "!="),
    "**": "^",
    "=": "==",
}
_SYMBOLS = "|".join(map(re.escape, sorted(_SPELLINGS, key=len, reverse=True)))

_TOKEN = re.compile(
    rf"""(?P<space>{_SPACE}+)
    |(?P<symbol>{_SYMBOLS})
    |(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
    |(?P<builtin>(?i:np|numpy|math)\.{_NAME})
    |(?P<name>{_NAME})
    |(?P<raised>⁻?[{_RAISED_DIGITS}]+)
    |(?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)

_ADVICE = {
    ".": "A dot belongs in a number, or after np, numpy or math.",
    "|": "Write abs(x) for an absolute value, and 'or' between conditions.",
    "&": "Write 'and' between conditions, and give each constraint on its own.",
    "√": "Write sqrt(x).",
    ";": "Separate arguments with commas, and give each constraint on its own.",
    ":": "There are no slices. Write sum(x[i] for i in range(a, b)).",
    "{": "Use round brackets.",
    "∑": "Write sum(x[i] for i in range(n)).",
    "@": "Write a dot product as sum(a[i]*x[i] for i in range(n)).",
}


class Token(NamedTuple):
    kind: str
    """A plain symbol, or: number, name, builtin (after `np.`), raised (a superscript), end."""
    text: str
    at: int


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def tokenize(text: str) -> list[Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, word = match.lastgroup or "other", match[0]
        if kind == "space":
            continue
        if kind == "symbol":
            kind = _SPELLINGS[word]
        elif kind == "number":
            word = word.replace("−", "-")
        elif kind == "builtin":
            word = word.partition(".")[2]
        elif kind == "raised":
            word = word.translate(_LOWERED)
        elif kind == "other":
            advice = _ADVICE.get(word, "Use numbers, names, + - * / ^ and round brackets.")
            raise ExpressionError(match.start(), f"{word!r} cannot be used here. {advice}")
        tokens.append(Token(kind, word, match.start()))
    tokens.append(Token("end", "", len(text)))
    return tokens
