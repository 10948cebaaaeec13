"""YAML as JSON data. PyYAML parses; the values are built here.

PyYAML's own loaders follow YAML 1.1, where 1e-6 is text, `on` is true and 010 is 8. They also
let the last of two equal keys win, and put no bound on nesting or on what aliases expand to.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from cpso.schema.errors import InvalidProblem, refusal

_MOST_REPEATED_VALUES = 1_000_000
_CHARACTERS_PER_VALUE = 16  # so that a long formula counts as many values
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = {None, *(_TAG + name for name in ("str", "int", "float", "null", "seq", "map"))}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,17})")
_FLOAT = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {
    **dict.fromkeys(("", "~", "null")),
    **{word: float(word.replace(".", "")) for word in (".inf", "+.inf", "-.inf", ".nan")},
    "true": True,
    "false": False,
}

Path = tuple[str | int, ...]


def read_yaml(text: str, nesting: int) -> Any:
    try:
        return _Reader(yaml.parse(text, _LOADER), nesting).document()
    except yaml.MarkedYAMLError as error:
        detail = (
            f"This is not valid YAML: {error.problem}. "
            "Indent with spaces, and quote a formula that has brackets, commas or a colon."
        )
        raise _refusal(error.problem_mark, (), detail) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, text.find(chr(error.character))) + 1
        detail = f"Line {line}: YAML does not allow the character U+{error.character:04X}."
        raise refusal(f"{detail} Remove it.") from None


def _refusal(mark: Any, path: Path, detail: str) -> InvalidProblem:
    return refusal(f"Line {mark.line + 1}, column {mark.column + 1}: {detail}", *path)


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if event.style or event.tag == _TAG + "str":
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else _WORDS.get(text.lower(), text)


class _Reader:
    def __init__(self, events: Iterator[Any], nesting: int) -> None:
        self._events = events
        self._nesting = nesting
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        """For each anchor: its value, and that value's size and depth when written out."""
        self._size = self._repeated = self._deepest = 0

    def document(self) -> Any:
        document = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._node(event, ())
                if document is None:
                    document = value
                elif value is not None:
                    detail = "A second document starts here. Put one problem in each file."
                    raise _refusal(event.start_mark, (), detail)
        return document

    def _node(self, event: Any, path: Path) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, path)
        if event.tag not in _PLAIN_TAGS:
            raise _refusal(event.start_mark, path, "Tags are not read. Remove this one.")
        size_before, deepest_before = self._size, self._deepest
        self._size, self._deepest = self._size + 1, 0
        self._reach(len(path), event, path)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
            self._size += len(event.value) // _CHARACTERS_PER_VALUE
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._node(item, (*path, i)) for i, item in enumerate(self._members())]
        else:
            value = self._mapping(path)
        if event.anchor:
            self._anchors[event.anchor] = value, self._size - size_before, self._deepest - len(path)
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, path: Path) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        marks = {}
        for key in self._members():
            if not isinstance(key, yaml.ScalarEvent):
                raise _refusal(key.start_mark, path, "A key must be a name. Write one here.")
            place = (*path, key.value)
            if key.value in mapping:
                detail = f"Duplicate key '{key.value}'. Give each key once."
                raise _refusal(key.start_mark, place, detail)
            self._size += len(key.value) // _CHARACTERS_PER_VALUE
            marks[key.value] = key.start_mark
            mapping[key.value] = self._node(next(self._events), place)
        merged = mapping.pop("<<", [])
        for source in merged if isinstance(merged, list) else [merged]:
            if not isinstance(source, dict):
                raise _refusal(marks["<<"], path, "'<<' merges mappings. Give it one.")
            mapping |= {name: value for name, value in source.items() if name not in mapping}
        return mapping

    def _alias(self, event: yaml.AliasEvent, path: Path) -> Any:
        if event.anchor not in self._anchors:
            detail = f"No &{event.anchor} is complete before this point. Define it above."
            raise _refusal(event.start_mark, path, detail)
        value, size, depth = self._anchors[event.anchor]
        self._size += size
        self._repeated += size
        if self._repeated > _MOST_REPEATED_VALUES:
            detail = f"Aliases repeat over {_MOST_REPEATED_VALUES:,} values. Use fewer of them."
            raise _refusal(event.start_mark, path, detail)
        self._reach(len(path) + depth, event, path)
        return value

    def _reach(self, depth: int, event: Any, path: Path) -> None:
        if depth > self._nesting:
            raise _refusal(event.start_mark, path, f"Nest at most {self._nesting} levels deep.")
        self._deepest = max(self._deepest, depth)
