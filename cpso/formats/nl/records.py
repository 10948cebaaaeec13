"""The body of an .nl file as records. Text and binary files hold the same ones.

A layout has a letter for each field: i is an integer, h a short one, d a real and w a word.
"""

import re
import struct
from collections.abc import Callable, Mapping
from functools import cache
from operator import call
from typing import Any

from cpso.formats.nl.header import LINES, Header, damaged
from cpso.schema.errors import InvalidProblem, refusal

_COMMENT = re.compile(rb"#[^\r\n]*")
_PARTS_OF_EXPRESSIONS = {"o": "i", "v": "i", "n": "d", "s": "h", "l": "i"}
_FROM_TEXT: dict[str, Callable[[bytes], Any]] = {
    "i": int,
    "h": int,
    "d": float,
    "w": lambda word: word.decode(errors="replace"),
}
_PARTS_FROM_TEXT = {
    key.encode(): (key, _FROM_TEXT[kind]) for key, kind in _PARTS_OF_EXPRESSIONS.items()
}
_A_PART = "an operator, a variable or a number"


@cache
def _readers(layout: str) -> list[Callable[[bytes], Any]]:
    return [_FROM_TEXT[kind] for kind in layout]


class TextRecords:
    """One record to a line."""

    def __init__(self, body: bytes) -> None:
        self._lines = _COMMENT.sub(b"", body).rstrip().splitlines()
        self._next = 0
        # Nothing else shows that a file was cut inside its last number.
        if not body.rstrip(b" \t").endswith((b"\n", b"\r")):
            raise refusal(
                "The last line has no line break, so the file may be cut off. "
                "Add one if it is whole, or else write it again."
            )

    @property
    def left(self) -> int:
        """No more records than this remain."""
        return len(self._lines) - self._next

    def fault(self, detail: str) -> InvalidProblem:
        return damaged(f"Line {LINES + self._next}: {detail}")

    def keyed(self, layouts: Mapping[str, str], what: str) -> tuple[str, list[Any]]:
        """A record whose first character tells its layout."""
        line = self._line().lstrip()
        key = line[:1].decode("latin-1")
        if key not in layouts:
            raise self.fault(f"There should be {what} here.")
        return key, self._fields(line[1:], layouts[key])

    def part(self) -> tuple[str, Any]:
        """Of an expression. Most of a file is these, so they have a faster way than `keyed`."""
        try:
            line = self._lines[self._next]
            key, read = _PARTS_FROM_TEXT[line[:1]]
            value = read(line[1:])
        except (LookupError, ValueError):
            key, (value,) = self.keyed(_PARTS_OF_EXPRESSIONS, _A_PART)
        else:
            self._next += 1
        return key, value

    def table(self, layout: str, count: int) -> list[list[Any]]:
        """The columns of `count` records."""
        if not 0 <= count <= self.left:
            raise self.fault(f"{count:,} lines should follow.")
        words = b" ".join(self._lines[self._next : self._next + count]).split()
        try:
            if len(words) != count * len(layout):
                raise ValueError
            columns = [
                list(map(_FROM_TEXT[kind], words[k :: len(layout)]))
                for k, kind in enumerate(layout)
            ]
        except ValueError:
            for _ in range(count):  # slowly, to name the line
                self._fields(self._line(), layout)
            raise
        self._next += count
        return columns

    def _line(self) -> bytes:
        if self._next == len(self._lines):
            raise self.fault("More should follow.")
        self._next += 1
        return self._lines[self._next - 1]

    def _fields(self, line: bytes, layout: str) -> list[Any]:
        try:
            if len(words := line.split()) != len(layout):
                raise ValueError
            return list(map(call, _readers(layout), words))
        except ValueError:
            shown = line[:40].decode(errors="replace").strip()
            wanted = ", ".join("an integer" if kind in "ih" else "a value" for kind in layout)
            raise self.fault(f"{shown!r} stands in place of {wanted or 'nothing'}.") from None


class BinaryRecords:
    """Fields packed with no gaps. A word follows its length."""

    def __init__(self, body: bytes, header: Header) -> None:
        self._body = body
        self._offset = header.length
        self._next = 0
        self._order = ">" if header.big_endian else "<"
        self._parts = {
            ord(key): (key, struct.Struct(self._order + layout))
            for key, layout in _PARTS_OF_EXPRESSIONS.items()
        }

    @property
    def left(self) -> int:
        return len(self._body) - self._next

    def fault(self, detail: str) -> InvalidProblem:
        return damaged(f"Byte {self._offset + self._next:,}: {detail}")

    def keyed(self, layouts: Mapping[str, str], what: str) -> tuple[str, list[Any]]:
        key = self._bytes(1).decode("latin-1")
        if key not in layouts:
            raise self.fault(f"There should be {what} here.")
        packing = self._order + layouts[key].replace("w", "i")
        fields = list(struct.unpack(packing, self._bytes(struct.calcsize(packing))))
        if layouts[key].endswith("w"):
            fields[-1] = self._bytes(fields[-1]).decode(errors="replace")
        return key, fields

    def part(self) -> tuple[str, Any]:
        try:
            key, packing = self._parts[self._body[self._next]]
            (value,) = packing.unpack_from(self._body, self._next + 1)
        except (LookupError, struct.error):
            raise self.fault(f"There should be {_A_PART} here.") from None
        self._next += 1 + packing.size
        return key, value

    def table(self, layout: str, count: int) -> list[list[Any]]:
        data = self._bytes(count * struct.calcsize(self._order + layout))
        records = list(struct.iter_unpack(self._order + layout, data))
        return [[record[k] for record in records] for k in range(len(layout))]

    def _bytes(self, count: int) -> bytes:
        if not 0 <= count <= self.left:
            raise self.fault(f"{count:,} more bytes should follow.")
        self._next += count
        return self._body[self._next - count : self._next]


Records = TextRecords | BinaryRecords


def records_of(data: bytes, header: Header) -> Records:
    body = data[header.length :]
    return BinaryRecords(body, header) if header.binary else TextRecords(body)
