"""The author's names, from the .col and .row files, and what formulas can use of them."""

import unicodedata
from collections import Counter
from pathlib import Path

from cpso.formats.documents import decode_text
from cpso.formats.nl.operators import WORDS
from cpso.schema.errors import InvalidProblem, refusal

_KEYWORDS = {"for", "in", "if", "range"}
_LONGEST = 60  # characters; a name is repeated at every use


def read_names(file: Path, least: int, most: int) -> list[str]:
    """The first `least` lines, or nothing if there is no such file."""
    if not file.is_file():
        return []
    remedy = "Write it again with the .nl file, or delete it."
    try:
        text = decode_text(file.read_bytes()).strip()
    except InvalidProblem:
        raise refusal(f"{file.name} is not UTF-8 text. {remedy}") from None
    names = [line.decode().strip() for line in text.encode().splitlines()]
    if not least <= len(names) <= most:
        raise refusal(f"{file.name} has {len(names):,} names for {least:,} things. {remedy}")
    return names[:least]


class Identifiers:
    """Hands out names that are valid in a formula, each of them once."""

    def __init__(self) -> None:
        self._taken = WORDS | _KEYWORDS
        self._repeats: Counter[str] = Counter()

    def like(self, text: str) -> str:
        """`flow['Lyon',2]` gives flow_Lyon_2."""
        letters = unicodedata.normalize("NFKC", text[:_LONGEST])
        kept = "".join(c if c.isalpha() or c in "0123456789_" else " " for c in letters)
        name = stem = "_".join(kept.split())
        if not stem or stem[0].isdigit():
            name = stem = f"x{stem}"
        while name in self._taken:
            self._repeats[stem] += 1
            name = f"{stem}_{self._repeats[stem] + 1}"
        self._taken.add(name)
        return name
