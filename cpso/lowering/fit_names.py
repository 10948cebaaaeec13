"""Catches a fit whose model names a variable where a column of the data was meant."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher

import numpy as np

from cpso.language import syntax as s
from cpso.language.parser import Parser
from cpso.language.tokens import is_name
from cpso.lowering.reader import Reader
from cpso.model.graph import Node
from cpso.model.model import Fit
from cpso.model.values import shape_of
from cpso.schema import problem as schema
from cpso.schema.errors import Fault

_MOST_NAMES = 100  # of variables, and again of data; each pair is compared
_LIKENESS = 0.75  # one wrong letter in four
_LIKENESS_IF_USED = 0.85  # a name that is also spelt right is seldom misspelt
_SHORTEST_STEM = 3  # letters, as in `conc` for `concentration`
_SHOWN = 5


def check_fit_names(reader: Reader, problem: schema.Problem, fit: Fit | None) -> None:
    """Refuses a near miss that leaves the model without data, and warns of lesser doubts."""
    # With outputs, the data reaches the model through the user's own code.
    if fit is None or problem.fit is None or problem.outputs or fit.fitted.size < 2:
        return
    is_short = isinstance(problem.fit, str)
    text = problem.fit if isinstance(problem.fit, str) else problem.fit.formula
    place, findings = "/fit" if is_short else "/fit/formula", reader.findings
    tree = Parser(reader.limits.nesting).parse(text)
    names = dict(_names(reader, tree))
    data = dict(_data(reader, problem, names, fit.fitted.size))
    is_flat = _is_the_same_everywhere(fit.fitted)
    scalars = [n for n in names if n in problem.variables and _is_scalar(reader, n)]
    for variable in scalars[:_MOST_NAMES]:
        if (meant := _likeliest(variable, data, is_flat)) is None:
            continue
        advice = f"Did you mean {meant}? If so, write that, and remove the variable."
        if is_flat and len(scalars) > 1:
            detail = f"'{variable}' is a variable to be fitted, so the model uses no data. {advice}"
            findings.faults.append(Fault.in_expression(place, text, names[variable], detail))
            return
        detail = f"'{variable}' is a variable to be fitted, and is named much like data. {advice}"
        findings.warnings.append(Fault.in_expression(place, text, names[variable], detail))
    unused = [spelling for (_, spelling), is_used in data.items() if not is_used]
    if is_flat and (unused or len(scalars) > 1):
        listed = f", such as {', '.join(unused[:_SHOWN])}" if unused else ""
        findings.warn(
            place,
            "The model uses no column of the data, so it has one value for all points. "
            f"Write it in terms of what the data depends on{listed}.",
        )


def _names(reader: Reader, tree: s.Syntax) -> Iterator[tuple[str, int]]:
    """Each name in the formula or in its definitions, with the place that leads to it."""
    pending, seen = [(name, name.at) for name in s.free_names(tree)], set[str]()
    while pending:
        name, at = pending.pop()
        if (spelling := reader.symbols.spelling(name) or name.text) not in seen:
            seen.add(spelling)
            yield spelling, at
            inner = reader.trees.get(spelling, [])
            pending += [(other, at) for part in inner for other in s.free_names(part)]


def _data(
    reader: Reader, problem: schema.Problem, names: dict[str, int], count: int
) -> Iterator[tuple[tuple[str, str], bool]]:
    """Each column, and each parameter with a value a point: its name and how a formula spells it,
    and whether one does."""
    for table in reader.symbols.tables.values():
        for k, name in enumerate(table.grid.names[:_MOST_NAMES]):
            if table.uses(k) or table.grid.has_amounts(k):
                spelling = f"{table.name}.{name}" if is_name(name) else f"{table.name}[{name!r}]"
                yield (name, spelling), table.uses(k)
    for name in list(problem.parameters)[:_MOST_NAMES]:
        value = reader.symbols.declared.get(name)
        if value is not None and shape_of(value) == (count,):
            yield (name, name), name in names


def _is_scalar(reader: Reader, name: str) -> bool:
    return isinstance(reader.symbols.declared.get(name), Node)


def _is_the_same_everywhere(fitted: Node) -> bool:
    return fitted.op in ("take", "var") and bool(np.all(fitted.data == fitted.data[0]))


def _likeliest(variable: str, data: dict[tuple[str, str], bool], is_flat: bool) -> str | None:
    """The spelling of the data that the variable's name is a near miss of."""
    own = _words(variable)
    scores = {
        spelling: _likeness(own, _words(name), is_used, is_flat)
        for (name, spelling), is_used in data.items()
    }
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best and scores[best] else None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name[:80].casefold()) or [""]


def _likeness(own: list[str], other: list[str], is_used: bool, is_flat: bool) -> float:
    """0 unless the first name could be a slip for the second."""
    a, b = "".join(own), "".join(other)
    if is_used and len(a) <= _SHORTEST_STEM:
        return 0.0
    ratio = SequenceMatcher(None, a, b).ratio()
    if is_used:  # so `t0` beside `t`, and `rate_max` beside `rate`, are meant
        is_numbered = a != b and a.rstrip("0123456789") == b.rstrip("0123456789")
        is_meant = is_numbered or own[:-1] == other
        return ratio * (ratio >= _LIKENESS_IF_USED and not is_meant)
    shorter, longer = sorted((a, b), key=len)
    if len(shorter) < _SHORTEST_STEM:  # `a` is like too much, unless the model lacks its data
        return ratio * (is_flat and own[0] == other[0])
    is_part = longer.startswith(shorter) or a in other
    is_stem_alike = SequenceMatcher(None, a, other[0]).ratio() >= _LIKENESS
    return ratio * (is_part or is_stem_alike or ratio >= _LIKENESS or sorted(a) == sorted(b))
