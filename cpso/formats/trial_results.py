"""Reads the outputs of a trial as programs print them."""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from cpso.formats.documents import decode_text, read_json
from cpso.schema.errors import InvalidProblem

# How C, Python, R and MATLAB print what is not a finite number. A string is matched too, so that
# such a word inside one is passed over.
_NOT_FINITE = re.compile(
    r'("[^"\\]*+(?:\\.[^"\\]*+)*+"?)|[-+]?\b(?:nan|na|inf|infinity)\b', re.IGNORECASE | re.DOTALL
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([de][-+]?\d+)?", re.IGNORECASE | re.ASCII)
_SHOWN_CHARACTERS = 200


def read_result_json(data: bytes) -> Any:
    """The JSON value in `data`, with null for NaN and the infinities, which mean a failure."""
    text = _NOT_FINITE.sub(lambda match: match[1] or "null", decode_text(data))
    return read_json(text.encode())


def without_quotes(outputs: Any) -> Any:
    """With each number that is in quotes as a number, as shells and some libraries write them."""
    if isinstance(outputs, dict):
        return {name: without_quotes(value) for name, value in outputs.items()}
    if isinstance(outputs, list):
        return list(map(without_quotes, outputs))
    if isinstance(outputs, str):
        with suppress(ValueError):
            return float(outputs)
    return outputs


def read_printed_outputs(printed: bytes, names: Collection[str]) -> dict[str, Any]:
    """The outputs on the last line that is not blank. Raises ValueError, which says what to do."""
    is_utf16 = printed.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = printed.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").rstrip()
    example = json.dumps(dict.fromkeys(list(names)[:3], 1.5), ensure_ascii=False)
    wanted = f"a JSON object such as {example}" + (", or one number" if len(names) == 1 else "")
    if not text:
        raise ValueError(f"The command printed nothing. Its last line must be {wanted}.")
    line = text.splitlines()[-1].strip()
    if line == "}":  # an object laid out over several lines, as jq prints it
        line = text[text.rfind("\n{") + 1 :]
    try:
        if _NUMBER.fullmatch(line):  # also as bc and Fortran write it: .5 and 1.0D+03
            value = float(line.lower().replace("d", "e"))
        else:
            value = without_quotes(read_result_json(line.encode()))
    except InvalidProblem as error:
        cause = f" {error.faults[0].detail}" if line.startswith("{") else ""
    else:
        if isinstance(value, dict):
            return value
        if len(names) == 1 and not isinstance(value, str | bool):
            return dict.fromkeys(names, value)
        cause = ""
    shown = line[:_SHOWN_CHARACTERS] + "…" * (len(line) > _SHOWN_CHARACTERS)
    raise ValueError(
        f"The command's last line cannot be read: {shown!r}. It must be {wanted}.{cause}"
    )
