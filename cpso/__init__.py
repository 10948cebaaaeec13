"""Constrained nonlinear optimization from plain formulas.

Names are imported on first use, so a client never loads the solvers.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cpso.errors import Fault, InvalidProblem
    from cpso.local import evaluate, solve
    from cpso.problem import Constraint, Problem, Settings, Variable
    from cpso.result import Evaluation, Progress, Result

_HOMES = {
    "errors": ("Fault", "InvalidProblem"),
    "local": ("evaluate", "solve"),
    "problem": ("Constraint", "Problem", "Settings", "Variable"),
    "result": ("Evaluation", "Progress", "Result"),
}

__all__ = [
    "Constraint",
    "Evaluation",
    "Fault",
    "InvalidProblem",
    "Problem",
    "Progress",
    "Result",
    "Settings",
    "Variable",
    "evaluate",
    "solve",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
