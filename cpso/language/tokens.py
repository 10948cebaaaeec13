"""Cuts a formula into tokens, and maps the symbols people paste to plain ones."""

import re
from itertools import accumulate
from typing import NamedTuple

from cpso.schema.errors import ExpressionError

_RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED_DIGITS + "⁻", "0123456789-")
_NAME = rf"[^\W\d{_RAISED_DIGITS}¼-¾⅐-⅞](?:[^\W{_RAISED_DIGITS}]|[\u0300-\u036f])*"
_SPACES = r"[\s\u00ad\u200b-\u200f\u2060\ufeff]*"
_LONGEST_LABEL = 500  # bounded, so that a run of opening quotes is not quadratic

# The words of a rule are also typed in capitals, as in a spreadsheet or in pseudocode.
RULE_WORDS = {
    spelling: word
    for word in ("if", "then", "else", "elif", "and", "or", "implies")
    for spelling in (word, word.upper(), word.title())
}
KEYWORDS = {"for", "in", *RULE_WORDS} - {"IF", "If"}
"""Where an operator could stand, these names are no factor of a product. `2 IF(…)` is one."""

_SPELLINGS = {
    **{symbol: symbol for symbol in [*"+-*/%^@()[],:<>&|~", "//", "<=", ">=", "==", "!="]},
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("×·⋅∙∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys(["≤", "⩽", "≦", "=<"], "<="),
    **dict.fromkeys(["≥", "⩾", "≧", "=>"], ">="),
    **dict.fromkeys(["≠", "<>"], "!="),
    **dict.fromkeys(["==>", "->", "-->", "⇒", "⟹", "→"], "implies"),
    "**": "^",
    "=": "==",
    "&&": "&",
    "||": "|",
    "∼": "~",
}
_KINDS = {
    "number": r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?",
    "builtin": rf"(?i:np|numpy|math)\.{_NAME}|\.\.\.",
    "name": _NAME,
    "symbol": "|".join(map(re.escape, sorted(_SPELLINGS, key=len, reverse=True))),
    "member": rf"\.{_NAME}",
    "label": "|".join(f"{a}[^{b}]{{0,{_LONGEST_LABEL}}}{b}" for a, b in ("''", '""', "‘’", "“”")),
    "raised": rf"⁻?[{_RAISED_DIGITS}]+",
    "other": ".",
}
_PIECE = re.compile(f"(?:{'|'.join(_KINDS.values())}){_SPACES}", re.DOTALL)
_KIND = re.compile("|".join(f"(?P<{kind}>{form})" for kind, form in _KINDS.items()), re.DOTALL)
_INDENT = re.compile(_SPACES)
_WHOLE_NAME = re.compile(_NAME)

_ADVICE = {
    ".": "A dot belongs in a number, or before a column or a method: data.y, x.sum().",
    "√": "Write sqrt(x).",
    ";": "Separate arguments with commas, and give each constraint on its own.",
    "{": "Use round brackets, or square ones for a list.",
    "∑": "Write sum(x), or sum(x[i] for i in range(n)).",
    "'": "Close the quote of a label. For a transpose, write x.T.",
    '"': "Close the quote of a label.",
    "!": "Write factorial(n), or 'not' before a condition.",
}


class Tokens(NamedTuple):
    kinds: tuple[str, ...]
    """A plain symbol, or: number, name, builtin (after `np.`), member (after another dot),
    label (in quotes), raised (a superscript), end."""
    texts: tuple[str, ...]
    places: list[int]


class Lexicon(dict[str, tuple[str, str]]):
    """The kind and text of each piece met so far. A long model repeats few pieces many times."""

    def __missing__(self, piece: str) -> tuple[str, str]:
        match = _KIND.match(piece)
        kind, word = (match.lastgroup or "other", match[0]) if match else ("end", "")
        if kind == "symbol":
            kind = _SPELLINGS[word]
        elif kind == "number":
            word = word.replace("−", "-")
        elif kind in ("builtin", "member") and word != "...":
            word = word.partition(".")[2]
        elif kind == "label":
            word = word[1:-1]
        elif kind == "raised":
            word = word.translate(_LOWERED)
        self[piece] = kind, word
        return kind, word

    def tokenize(self, text: str) -> Tokens:
        indent = _INDENT.match(text)
        start = indent.end() if indent else 0
        pieces = _PIECE.findall(text, start)
        pieces += ("", "")  # the end twice, so that the parser may look one token ahead
        kinds, texts = zip(*map(self.__getitem__, pieces), strict=True)
        places = list(accumulate(map(len, pieces), initial=start))
        if "other" in kinds:
            k = kinds.index("other")
            advice = _ADVICE.get(texts[k], "Use numbers, names, + - * / ^ and round brackets.")
            raise ExpressionError(places[k], f"{texts[k]!r} cannot be used here. {advice}")
        return Tokens(kinds, texts, places)


def is_name(text: str) -> bool:
    return _WHOLE_NAME.fullmatch(text) is not None
