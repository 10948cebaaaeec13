"""What the names in a formula stand for."""

import unicodedata
from dataclasses import dataclass

from cpso.language.functions import ALIASES, CALLABLE, CONSTANTS
from cpso.language.syntax import Name
from cpso.model.arrays import Floats, Ints
from cpso.model.graph import Graph, Node
from cpso.model.variables import Block
from cpso.schema.errors import ExpressionError, did_you_mean


class AlreadyReported(Exception):
    """The expression cannot be built because of a fault that is listed elsewhere."""


@dataclass(frozen=True)
class Array:
    """A parameter or a variable. A scalar has the shape ()."""

    shape: tuple[int, ...]
    source: Floats | Block

    def elements(self, graph: Graph, positions: Ints) -> Node:
        if isinstance(self.source, Block):
            return graph.variable(self.source.offset + positions)
        return graph.constant(self.source[positions])


class Symbols:
    def __init__(self) -> None:
        self.declared: dict[str, Array | Node | None] = {}
        """A definition is None until it is built, and stays so if that fails."""
        self._by_normal_form: dict[str, str] = {}

    def declare(self, name: str, meaning: Array | Node | None) -> None:
        self.declared[name] = meaning
        self._by_normal_form.setdefault(unicodedata.normalize("NFKC", name), name)

    def spelling(self, name: Name) -> str | None:
        """The declared name that this is. Micro and mu look alike, and are both typed for one."""
        if name.builtin:
            return None
        if name.text in self.declared:
            return name.text
        return self._by_normal_form.get(unicodedata.normalize("NFKC", name.text))

    def value(self, name: Name) -> Array | Node | float:
        if (spelling := self.spelling(name)) is not None:
            if (meaning := self.declared[spelling]) is None:
                raise AlreadyReported
            return meaning
        text = name.text
        # `E` and `Π` are too likely to be forgotten variables to be read as constants.
        if text in CONSTANTS or text.lower() == "pi":
            return CONSTANTS[text.lower()]
        if ALIASES.get(text.lower(), text.lower()) in CALLABLE:
            raise ExpressionError(name.at, f"'{text}' is a function. Write {text}(…).")
        advice = self._as_product(text) or did_you_mean(text, self.declared)
        raise ExpressionError(
            name.at,
            f"'{text[:80]}' is not declared."
            + (advice or " Add it to variables, parameters or definitions."),
        )

    def _as_product(self, text: str) -> str:
        for cut in range(1, min(len(text), 40)):
            if all(
                part in self.declared or part in ("pi", "π") for part in (text[:cut], text[cut:])
            ):
                return f" Did you mean {text[:cut]}*{text[cut:]}?"
        return ""

    def function(self, name: Name) -> str:
        """The table's name for a called function, or the name of a constant as in PI()."""
        text, plain = name.text, ALIASES.get(name.text.lower(), name.text.lower())
        if self.spelling(name) is not None:
            advice = f", or np.{text}(…) for the function" if plain in CALLABLE else ""
            raise ExpressionError(
                name.at,
                f"'{text}' is declared, so it is not a function. "
                f"Write {text}*(…) to multiply, {text}[…] to index{advice}.",
            )
        if plain not in CALLABLE and plain not in CONSTANTS:
            advice = did_you_mean(text, CALLABLE) or f" Use one of {', '.join(sorted(CALLABLE))}."
            raise ExpressionError(name.at, f"There is no function '{text[:80]}'.{advice}")
        return plain
