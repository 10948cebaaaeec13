"""Problem files in JSON, YAML or TOML, as editors save them, and .nl files."""

import os
import re
import tomllib
from datetime import date, time
from pathlib import Path
from typing import Any

from cpso.formats.documents import decode_text, read_json
from cpso.formats.nl.translation import is_nl, translate
from cpso.formats.tables.sources import with_tables_read
from cpso.formats.yaml_documents import read_yaml
from cpso.schema.errors import refusal
from cpso.schema.limits import Limits

_FORMATS = {".json": "json", ".yaml": "yaml", ".yml": "yaml", ".toml": "toml"}
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_FIRST_LINE = re.compile(r"^[ \t]*+([^#\s].*)", re.MULTILINE)
_TOML_LINE = re.compile(r"\[|[\w\"'. \t-]+=")
_TOML_BRACKET = re.compile(r"""#.*|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|([\[{])|([\]}])""")
_ON_TOP = ("maximize", "minimize", "fit", "constraints")
_TOO_DEEP = f"Nest at most {Limits.nesting} levels deep."


def read_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The problem in a file, with its tables' files read in, and not yet checked.

    Raises OSError or InvalidProblem.
    """
    file = Path(path).expanduser()
    data = file.read_bytes()
    if is_nl(data, file.suffix):
        return translate(data, file).document
    document: dict[str, Any] = with_tables_read(read_document(data, file.suffix), file.parent)
    return document


def read_document(data: bytes, suffix: str = "") -> dict[str, Any]:
    """Where the suffix does not tell the format, the first line does."""
    if is_nl(data, suffix):
        return translate(data).document
    text = re.sub(r"\r+\n|\r", "\n", decode_text(data))
    # What a copy from a web page brings along. Lines and columns stay where they were.
    text = _CODE_FENCE.sub("", text).replace("\N{NO-BREAK SPACE}", " ")
    match _FORMATS.get(suffix.lower()) or _format_of(text):
        case "json":
            document = read_json(text.encode(), Limits.nesting)
        case "toml":
            document = _read_toml(text)
        case _:
            document = read_yaml(text, Limits.nesting)
    if not isinstance(document, dict) or not document:
        raise refusal("There is no problem here. Give 'variables', and 'minimize' or 'maximize'.")
    # A YAML section whose lines are all commented out is null.
    return {name: value for name, value in document.items() if value is not None}


def _format_of(text: str) -> str:
    first = _FIRST_LINE.search(text)
    if first is None or first[1].startswith("{"):
        return "json"
    return "toml" if _TOML_LINE.match(first[1]) else "yaml"


def _read_toml(text: str) -> Any:
    _require_shallow_brackets(text)
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        reason = str(error)
        remedy = "Quote each formula, and write inf or -inf for no bound."
        if reason.startswith(("Cannot", "Duplicate")):
            remedy = "Give each key once."
        raise refusal(f"This is not valid TOML: {reason}. {remedy}") from None
    _require_objective_on_top(document)
    return _as_json(document, ())


def _require_shallow_brackets(text: str) -> None:
    """tomllib recurses, and would fail without a place."""
    depth = 0
    for match in _TOML_BRACKET.finditer(text):
        depth += bool(match[1]) - bool(match[2])
        if depth > Limits.nesting:
            line = text.count("\n", 0, match.start()) + 1
            raise refusal(f"Line {line}: {_TOO_DEEP}")


def _require_objective_on_top(document: dict[str, Any]) -> None:
    """In TOML, every line below [variables] is a variable, whatever its writer meant."""
    sections = [(name, table) for name, table in document.items() if isinstance(table, dict)]
    for name, table in sections:
        inner = [(f"{name}.{key}", v) for key, v in table.items() if isinstance(v, dict)]
        for title, lines in [(name, table), *inner]:
            if astray := [key for key in _ON_TOP if _is_astray(key, lines.get(key), document)]:
                detail = (
                    f"This line is below [{title}], so it belongs to that table. "
                    "Move the objective and the constraints above the first [table]."
                )
                raise refusal(detail, *title.split(".", title != name), astray[0])


def _is_astray(key: str, value: Any, document: dict[str, Any]) -> bool:
    if key == "constraints":
        has_formulas = isinstance(value, list) and any(isinstance(v, str | dict) for v in value)
        return has_formulas and key not in document
    # A definition may be called `fit` in a problem that has its objective.
    return value is not None and not {*_ON_TOP[:-1], "objectives"} & document.keys()


def _as_json(value: Any, path: tuple[str | int, ...]) -> Any:
    if len(path) > Limits.nesting:
        raise refusal(_TOO_DEEP, *path)
    if isinstance(value, dict):
        return {key: _as_json(item, (*path, key)) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_json(item, (*path, i)) for i, item in enumerate(value)]
    return value.isoformat() if isinstance(value, date | time) else value
