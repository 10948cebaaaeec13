"""Bytes to a document, as editors and shells save them, with the place of each mistake."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from cpso.schema.errors import Fault, InvalidProblem, pointer, refusal

_MOST_FAULTS = 20

# Only what shapes a document. Numbers are skipped at the regex engine's speed, so that a large
# table costs little. The closing quote is optional: failing to find one would be quadratic.
_TOKEN = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?|[\[\]{}:]|NaN', re.DOTALL)
_SURROGATE = re.compile("[\ud800-\udfff]")
_LONG_INTEGER = re.compile(r"(?<!\d)\d{640}")
_TRAILING_COMMA = re.compile(r",\s*[\]}]")
_REMEDIES = {
    "'": "JSON strings take double quotes.",
    "“": "JSON strings take straight double quotes.",
    "/": "JSON has no comments.",
    "#": "JSON has no comments.",
    "": "The text ends too early: close each bracket and quote.",
}


def decode_text(data: bytes) -> str:
    """The text in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(error.encoding, "replace")
        detail = (
            f"The byte 0x{error.object[error.start]:02X} at {_place(before, len(before))} is not "
            f"valid {encoding.removesuffix('-sig').upper()}. Save the text as UTF-8."
        )
        raise refusal(detail) from None


def read_json(data: bytes, nesting: int = 100) -> Any:
    """The JSON value in `data`. `Infinity` is read; NaN and repeated keys are refused."""
    text = decode_text(data)
    if not text.strip():
        detail = 'There is no content. Give a JSON object such as {"variables": …, "minimize": …}.'
        raise refusal(detail)
    outline = _Outline(text, nesting)
    try:
        # Not strict, so that a long formula may be broken over lines inside its quotes.
        document = json.loads(text, strict=False)
    except RecursionError:
        raise InvalidProblem(outline.faults()) from None
    except json.JSONDecodeError as error:
        raise InvalidProblem(outline.faults_until(error.pos, _explain(error))) from None
    except ValueError:
        found = _LONG_INTEGER.search(text)
        detail = "This number has too many digits. Write it like 1.5e20."
        raise InvalidProblem(outline.faults_until(found.start() if found else 0, detail)) from None
    if faults := outline.faults():
        raise InvalidProblem(faults)
    return document


def _place(text: str, offset: int) -> str:
    line, column = text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
    return f"line {line}, column {column}"


def _explain(error: json.JSONDecodeError) -> str:
    last_mark = len(error.doc[: error.pos + 1].rstrip("]}").rstrip()) - 1
    if _TRAILING_COMMA.match(error.doc, max(last_mark, 0)):
        return "This is not valid JSON. Remove the comma before the closing bracket."
    remedy = _REMEDIES.get(error.doc[error.pos : error.pos + 1], "Correct it there.")
    return f"This is not valid JSON: {error.msg.removesuffix(' at').lower()}. {remedy}"


@dataclass
class _Level:
    """An open bracket. `step` is the index or the key being read."""

    step: int | str | None
    keys: set[str] = field(default_factory=set)


class _Outline:
    """Follows the brackets and keys of a JSON text, to find what `json` lets pass, and where."""

    def __init__(self, text: str, nesting: int) -> None:
        self._text = text
        self._nesting = nesting
        self._open: list[_Level] = []

    def faults(self) -> list[Fault]:
        return list(islice(self._scan(len(self._text)), _MOST_FAULTS))

    def faults_until(self, offset: int, detail: str) -> list[Fault]:
        """The first fault before `offset`, or else the one given, placed at `offset`."""
        return [next(self._scan(offset), None) or self._fault(offset, detail)]

    def _fault(self, offset: int, detail: str) -> Fault:
        steps = [level.step for level in self._open if level.step is not None]
        place = _place(self._text, offset).capitalize()
        return Fault(pointer=pointer(*steps), detail=f"{place}: {detail}")

    def _scan(self, end: int) -> Iterator[Fault]:
        position, string, string_at = 0, "", 0
        for match in _TOKEN.finditer(self._text, 0, end):
            token, start = match[0], match.start()
            self._count_elements(position, start)
            position = match.end()
            if token in ("[", "{"):
                if len(self._open) == self._nesting:
                    yield self._fault(start, f"Nest at most {self._nesting} brackets deep.")
                    return
                self._open.append(_Level(0 if token == "[" else None))
            elif token in ("]", "}"):
                self._open.pop()
            elif token == "NaN":
                yield self._fault(start, "NaN is not allowed. Give a number.")
            elif token == ":":
                level = self._open[-1]
                level.step = string
                if string in level.keys:
                    yield self._fault(string_at, f"Duplicate key '{string}'. Give each key once.")
                level.keys.add(string)
            else:
                string, string_at = _unescape(token), start
                if _SURROGATE.search(string):
                    yield self._fault(start, "A \\u escape here is half a character. Remove it.")
        self._count_elements(position, end)

    def _count_elements(self, start: int, end: int) -> None:
        if self._open and isinstance(self._open[-1].step, int):
            self._open[-1].step += self._text.count(",", start, end)


def _unescape(token: str) -> str:
    try:
        return str(json.loads(token, strict=False)) if "\\" in token else token[1:-1]
    except json.JSONDecodeError:  # cut short by a syntax error, which is reported instead
        return ""
