"""Solver options, as AMPL, Pyomo and JuMP spell them."""

import re
from dataclasses import dataclass
from typing import Any

from cpso.schema.errors import did_you_mean, refusal
from cpso.schema.problem import Settings

# AMPL's users also write `name value`. Pyomo prints a pair as Python does, space and all.
_OPTION = re.compile(
    r"""\s*(\w+)(?:\s*=\s*|\s+)(?:"([^"]*)"|'([^']*)'|[(\[]([^)\]]*)[)\]]|([^\s=]\S*))"""
)
_NAMES = [*Settings.model_fields, "url", "objno"]


@dataclass(frozen=True)
class Options:
    settings: dict[str, Any]
    """As text, which the problem's own check reads."""
    url: str | None
    objective: int | None


def read_options(*sources: str) -> Options:
    """Of two values for one name, the later wins."""
    given: dict[str, Any] = {}
    for text in sources:
        position = 0
        while option := _OPTION.match(text, position):
            name, *values = option.groups()
            if name.lower() not in _NAMES:
                advice = did_you_mean(name, _NAMES) or f" Use {', '.join(_NAMES)}."
                raise refusal(f"There is no option '{name}'.{advice}")
            given[name.lower()] = next(value for value in values if value is not None)
            position = option.end()
        if rest := text[position:].strip():
            raise refusal(f"{rest[:40]!r} is not an option. Write each as name=value.")
    if "," in given.get("inertia", ""):
        given["inertia"] = given["inertia"].split(",")
    url, objective = given.pop("url", None), given.pop("objno", None)
    if objective is not None and not re.fullmatch("[0-9]{1,9}", objective):
        raise refusal("Give objno as a whole number: 1 for the first objective, or 0 for none.")
    return Options(given, url, objective and int(objective))
