"""What is wrong with a request, and where."""

from collections.abc import Iterable
from difflib import get_close_matches

from pydantic import BaseModel, ConfigDict, Field, field_validator

_LONGEST_TEXT = 600  # a fault quotes the request, and must not echo megabytes of it
_EXCERPT_REACH = 30
_LIKENESS = 0.75  # one wrong letter in four; below it, `square` would suggest `sqrt`


class Fault(BaseModel):
    """One mistake in a request, or one warning about it."""

    model_config = ConfigDict(frozen=True)

    pointer: str = Field(description="JSON pointer to the place, such as /constraints/2")
    detail: str = Field(description="What is wrong, and what to do about it")
    column: int | None = Field(default=None, description="Character in the expression, from 1")
    excerpt: str | None = Field(default=None, description="The expression around that column")

    @field_validator("pointer", "detail", "excerpt", mode="before")
    @classmethod
    def _short_and_encodable(cls, text: str | None) -> str | None:
        if text is None:
            return None
        if len(text) > _LONGEST_TEXT:
            text = text[: _LONGEST_TEXT // 2] + "…" + text[-_LONGEST_TEXT // 2 :]
        return text.encode("utf-8", "replace").decode()

    @classmethod
    def in_expression(cls, pointer: str, text: str, offset: int, detail: str) -> "Fault":
        start, end = max(offset - _EXCERPT_REACH, 0), offset + _EXCERPT_REACH
        excerpt = "…" * (start > 0) + " ".join(text[start:end].split()) + "…" * (end < len(text))
        return cls(pointer=pointer, detail=detail, column=offset + 1, excerpt=excerpt)

    def __str__(self) -> str:
        column = f", column {self.column}" if self.column else ""
        return f"{self.pointer or '/'}{column}: {self.detail}"


class InvalidProblem(ValueError):
    """The request cannot be solved as written. `faults` lists every reason found."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = list(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class ExpressionError(Exception):
    """A mistake at a character offset in one expression."""

    def __init__(self, offset: int, detail: str) -> None:
        super().__init__(offset, detail)
        self.offset = offset
        self.detail = detail


def pointer(*steps: str | int) -> str:
    """The RFC 6901 pointer for a path of keys and indices."""
    return "".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in steps)


def refusal(detail: str, *steps: str | int) -> InvalidProblem:
    """For one fault, at this path of keys and indices."""
    return InvalidProblem([Fault(pointer=pointer(*steps), detail=detail)])


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the word that was likely meant, with a leading space, or nothing."""
    word = word[:100].lower()
    # Comparing is slow, so a model with very many names offers only those that start alike.
    by_lower = {name.lower(): name for name in known}
    names = list(by_lower)
    if len(names) > 300:
        names = [name for name in names if name[:2] == word[:2]][:300]
    close = get_close_matches(word, names, n=1, cutoff=_LIKENESS)
    close = close or [name for name in names if len(word) > 2 and sorted(name) == sorted(word)]
    return f" Did you mean '{by_lower[close[0]]}'?" if close else ""
