"""Tells the user's code from that of libraries, and names its lines in messages."""

import dis
import linecache
import site
import sysconfig
from functools import cache, lru_cache
from itertools import pairwise
from pathlib import Path
from types import CodeType

_LONGEST_QUOTE = 100


@cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[1])]
    return ("<frozen", *(str(Path(folder) / "_")[:-1] for folder in folders))


def is_users(file: str) -> bool:
    """Whether a file is outside the standard library, the installed packages and this one."""
    return not file.startswith(_library_folders())


def place_of(file: str, line: int) -> str:
    """Such as "line 12 of model.py (`y = sort(x)`)"."""
    text = linecache.getline(file, line).strip()
    if len(text) > _LONGEST_QUOTE:
        text = text[:_LONGEST_QUOTE] + "…"
    return f"line {line} of {Path(file).name}" + (f" (`{text}`)" if text else "")


@lru_cache(maxsize=1024)
def names_in(code: CodeType) -> frozenset[str]:
    """The global names and attributes that the code uses, with those of the functions inside it."""
    inner = [names_in(part) for part in code.co_consts if isinstance(part, CodeType)]
    return frozenset(code.co_names).union(*inner)


@lru_cache(maxsize=1024)
def has_is_true(code: CodeType) -> bool:
    """Whether the code has `is True` or `is False`, which no symbol is."""
    return any(
        step.opname == "IS_OP" and isinstance(before.argval, bool)
        for before, step in pairwise(dis.get_instructions(code))
    ) or any(has_is_true(part) for part in code.co_consts if isinstance(part, CodeType))


@lru_cache(maxsize=1024)
def catches_exceptions(code: CodeType) -> bool:
    """Whether the code has an `except` clause, or uses `contextlib.suppress`."""
    names = [instruction.opname for instruction in dis.get_instructions(code)]
    return (
        any(name in ("CHECK_EXC_MATCH", "CHECK_EG_MATCH") for name in names)
        or ("PUSH_EXC_INFO", "POP_TOP") in pairwise(names)  # a bare `except`
        or "suppress" in code.co_names
        or any(catches_exceptions(part) for part in code.co_consts if isinstance(part, CodeType))
    )
