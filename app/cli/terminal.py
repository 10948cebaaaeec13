"""Text that is safe to print. The result goes to standard output, all else to standard error."""

import re
import sys
from collections.abc import Iterable

from rich.console import Console
from rich.text import Text

from cpso.schema.errors import Fault

# Terminal escapes, the marks that reverse the direction of text, and half characters.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def new_console(*, stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def without_escapes(words: str) -> str:
    """Shows any text as it is, in a form that the terminal can print and will not obey."""
    one_line = re.sub(r"\s+", " ", words)
    visible = _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), one_line)
    encoding = sys.stdout.encoding or "utf-8"
    return visible.encode(encoding, "backslashreplace").decode(encoding)


def plain(words: str, style: str = "") -> Text:
    return Text(without_escapes(words), style)


def print_note(words: str) -> None:
    new_console(stderr=True).print(plain(words), soft_wrap=True)


def print_quoted(text: str) -> None:
    """Another program's lines, with their indentation."""
    console = new_console(stderr=True)
    for line in text.splitlines():
        indented = " ".join(map(without_escapes, line.expandtabs().split(" ")))
        console.print(Text.assemble(("| ", "dim"), indented), soft_wrap=True)


def print_faults(source: str, severity: str, faults: Iterable[Fault]) -> None:
    console, colour = new_console(stderr=True), "red" if severity == "error" else "yellow"
    for fault in faults:
        words = str(fault) if fault.pointer else fault.detail
        parts = plain(f"{source}: "), (f"{severity}: ", f"bold {colour}"), plain(words)
        console.print(Text.assemble(*parts), soft_wrap=True)
        if fault.excerpt:
            console.print(Text.assemble("    ", plain(fault.excerpt, "dim")), soft_wrap=True)
