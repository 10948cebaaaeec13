"""What the names in a formula stand for."""

import unicodedata
from collections.abc import Container

from cpso.language import syntax as s
from cpso.language.functions import ALIASES, CONSTANTS, IN_A_SHEET, LACKING, MODULES
from cpso.lowering.library import CALLABLE
from cpso.lowering.tables import Table
from cpso.model.values import Array, Value
from cpso.schema.errors import ExpressionError, did_you_mean

_COMMON = "sqrt, exp, log, sin, abs, min, max, sum, mean, norm, where and interp"
_OWNERS = MODULES | {"norm"}
_PUBLIC = {name for name in CALLABLE | ALIASES.keys() if name not in IN_A_SHEET.values()}


class AlreadyReported(Exception):
    """The expression cannot be built because of a fault that is listed elsewhere."""


class Unshaped(Exception):
    """A definition in a recurrence is used before its shape is known."""


class Symbols:
    def __init__(self) -> None:
        self.declared: dict[str, Value | None] = {}
        """A definition is None until it is built, and stays so if that fails."""
        self.tables: dict[str, Table] = {}
        self.lacks_a_table = False
        """One could not be read, so any unknown name may be a column of it."""
        self.unshaped: set[str] = set()
        self._by_normal_form: dict[str, str] = {}

    def declare(self, name: str, meaning: Value | None) -> None:
        self.declared[name] = meaning
        self._by_normal_form.setdefault(unicodedata.normalize("NFKC", name), name)

    def spelling(self, name: s.Name) -> str | None:
        """The declared name that this is. Micro and mu look alike, and are both typed for one."""
        if name.builtin:
            return None
        if name.text in self.declared:
            return name.text
        return self._by_normal_form.get(unicodedata.normalize("NFKC", name.text))

    def table(self, value: Value) -> Table | None:
        """The table whose rows these are."""
        if not isinstance(value, Array) or value.words is None:
            return None
        table = self.tables.get(value.words.name)
        return table if table and table.rows is value.words else None

    def value(self, name: s.Name) -> Value | float:
        if (spelling := self.spelling(name)) is not None:
            if spelling in self.unshaped:
                raise Unshaped(spelling)
            if (meaning := self.declared[spelling]) is None:
                raise AlreadyReported
            return meaning
        text = name.text
        if (column := self._column(name)) is not None:
            return column
        if text in CONSTANTS:
            return CONSTANTS[text]
        advice = self._as_product(text) or did_you_mean(text, self._known_names())
        if ALIASES.get(text.lower(), text.lower()) in CALLABLE:
            advice += f" If it is no misspelling, declare it, or call the function: {text}(…)."
        raise ExpressionError(
            name.at,
            f"'{text[:80]}' is not declared."
            + (advice or " Add it to variables, parameters or definitions."),
        )

    def _column(self, name: s.Name) -> Array | None:
        """A column needs no table before it, where nothing else has its name."""
        owners = [t for t in self.tables.values() if name.text in t.names and not name.builtin]
        if not owners:
            if self.lacks_a_table and name.text not in CONSTANTS:
                raise AlreadyReported
            return None
        readings = [f"{table.name}.{name.text}" for table in owners[:2]]
        readings += [f"np.{name.text}"] * (name.text in CONSTANTS)
        if len(readings) > 1:
            detail = f"'{name.text}' has two readings. Write {' or '.join(readings)}."
            raise ExpressionError(name.at, detail)
        return owners[0].column(name.text, name.at)

    def _known_names(self) -> list[str]:
        return [*self.declared, *(name for table in self.tables.values() for name in table.names)]

    def _as_product(self, text: str) -> str:
        for cut in range(1, min(len(text), 40)):
            if all(
                part in self.declared or part in ("pi", "π") for part in (text[:cut], text[cut:])
            ):
                return f" Did you mean {text[:cut]}*{text[cut:]}?"
        return ""

    def dotted(self, call: s.Call, bound: Container[str]) -> list[str] | None:
        """The words of a function's name, as in special.erf. None for a method of a value."""
        words, owner = [call.function.text], call.owner
        while isinstance(owner, s.Member):
            words.append(owner.name)
            owner = owner.owner
        if owner is None:
            return words
        if not isinstance(owner, s.Name):
            return None
        words = [owner.text, *reversed(words)]
        is_value = not owner.builtin and (
            owner.text in bound
            or self.spelling(owner) is not None
            or any(owner.text in table.names for table in self.tables.values())
        )
        is_function = _plain(words) in CALLABLE and "." in _without_modules(words)
        if is_value and not is_function:
            return None
        return words if owner.builtin or is_function or words[0].lower() in _OWNERS else None

    def function(self, call: s.Call, words: list[str]) -> str:
        """The library's name for a called function, or the name of a constant as in PI()."""
        name, plain = call.function, _plain(words)
        text = ".".join(words)
        if self.spelling(name) is not None:
            advice = f", or np.{text}(…) for the function" if plain in CALLABLE else ""
            raise ExpressionError(
                name.at,
                f"'{text}' is declared, so it is not a function. "
                f"Write {text}*(…) to multiply, {text}[…] to index{advice}.",
            )
        if plain in CALLABLE or plain in ("pi", "π", "e", "true", "false"):
            return IN_A_SHEET.get(plain, plain) if call.in_sheet else plain
        advice = f" {LACKING[plain]}" if plain in LACKING else did_you_mean(plain, _PUBLIC)
        advice = advice or f" The manual lists them all; among them are {_COMMON}."
        raise ExpressionError(name.at, f"There is no function '{text[:80]}'.{advice}")


def _without_modules(words: list[str]) -> str:
    lowered = [word.lower() for word in words]
    while len(lowered) > 1 and lowered[0] in MODULES:
        del lowered[0]
    return ".".join(lowered)


def _plain(words: list[str]) -> str:
    name = words[0].lower() if len(words) == 1 else _without_modules(words)
    return ALIASES.get(name, name)
