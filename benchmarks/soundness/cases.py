"""A generated model, what is known of it, and the ways in which people disguise one."""

import math
import random
import re
from dataclasses import dataclass, field, replace
from typing import Any

Row = tuple[str, str, str]
"""A left side, a comparison and a right side."""

BINARY = {"type": "binary"}
_OFFSETS = (2000.0, 2460000.0, 1.7e9)  # a year, a Julian date and a timestamp


@dataclass(frozen=True)
class Case:
    """A model to minimise. None is unbounded."""

    variables: dict[str, Any]
    objective: str
    rows: list[Row]
    best: float | None
    """The objective of a point that meets the rows, or None if there is no such point."""
    is_exact: bool = True
    """`best` is the optimum, and not only the best of a sample."""
    is_convex: bool = False
    """Every local optimum is the global one."""
    error: float = 1e-9
    """By how much `best` may be off."""
    parameters: dict[str, Any] = field(default_factory=dict)
    sense: float = 1.0
    """With -1, the request maximises the negated objective."""
    rules: list[list[Row]] = field(default_factory=list)
    """Of each, one row is enough."""

    @property
    def problem(self) -> dict[str, Any]:
        goal = (
            {"minimize": self.objective} if self.sense > 0 else {"maximize": f"-({self.objective})"}
        )
        rows = [" ".join(row) for row in self.rows]
        rows += [" or ".join(" ".join(row) for row in rule) for rule in self.rules]
        return {
            "variables": self.variables,
            "parameters": self.parameters,
            "constraints": rows,
        } | goal


def whole(lower: int | None, upper: int | None) -> dict[str, Any]:
    return {"type": "integer", "lower": lower, "upper": upper}


def dot(weights: Any, names: Any) -> str:
    return " + ".join(f"({w!r})*{n}" for w, n in zip(weights, names, strict=True) if w) or "0"


def steep(rng: random.Random) -> float:
    """A penalty, or a big-M."""
    return 10.0 ** rng.randint(3, 12)


def disguised(case: Case, rng: random.Random) -> Case:
    """The same model with some of its variables, rows and objective in other units and origins."""

    def unit(chance: float, least: int = -9) -> float:
        return 10.0 ** rng.randint(least, 9) if rng.random() < chance else 1.0

    variables, texts, blur = dict(case.variables), {}, 0.0
    odd, has_offsets = rng.choice([0.0, 0.5, 1.0]), rng.random() < 0.2
    for name, ends in case.variables.items():
        if not isinstance(ends, list):
            continue
        factor, offset = unit(odd), 0.0
        if has_offsets and None not in ends and rng.random() < 0.7:
            factor, offset = rng.choice([1.0, 60.0, 3600.0]), rng.choice(_OFFSETS)
            blur = max(blur, math.ulp(offset) / factor)
        variables[name] = [None if end is None else offset + end * factor for end in ends]
        text = f"({name} - {offset!r})" if offset else name
        texts[name] = text if factor == 1 else f"({text}/{factor!r})"

    def written(text: str, factor: float) -> str:
        text = re.sub(r"\b[a-z]\w*", lambda word: texts.get(word[0], word[0]), text)
        return text if factor == 1 else f"{factor!r}*({text})"

    def in_units(row: Row) -> Row:
        # In very small units any point is within the tolerance, and so the model is feasible.
        factor = unit(odd, -9 if case.best is not None else -2)
        return written(row[0], factor), row[1], written(row[2], factor)

    rows = [in_units(row) for row in case.rows]
    rules = [[in_units(row) for row in rule] for rule in case.rules]
    factor = unit(max(odd, 0.3))
    return replace(
        case,
        variables=variables,
        objective=written(case.objective, factor),
        rows=rows,
        rules=rules,
        best=None if case.best is None else case.best * factor,
        error=(case.error + 1e3 * blur) * factor,
        sense=rng.choice([1.0, 1.0, -1.0]),
    )
