"""Constrained nonlinear optimization from plain formulas.

Names are imported on first use, so a client never loads the solvers.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cpso.client import Client, JobFailed
    from cpso.errors import Fault, InvalidProblem
    from cpso.files import read_file
    from cpso.jobs import Job, JobSummary, Status, Validation
    from cpso.local import evaluate, solve
    from cpso.problem import Constraint, Problem, Settings, Variable
    from cpso.result import Evaluation, Progress, Result
    from cpso.studies import Study, StudyRow, StudySummary
    from cpso.transport import ServiceError

_HOMES = {
    "client": ("Client", "JobFailed"),
    "errors": ("Fault", "InvalidProblem"),
    "files": ("read_file",),
    "jobs": ("Job", "JobSummary", "Status", "Validation"),
    "local": ("evaluate", "solve"),
    "problem": ("Constraint", "Problem", "Settings", "Variable"),
    "result": ("Evaluation", "Progress", "Result"),
    "studies": ("Study", "StudyRow", "StudySummary"),
    "transport": ("ServiceError",),
}

__all__ = [
    "Client",
    "Constraint",
    "Evaluation",
    "Fault",
    "InvalidProblem",
    "Job",
    "JobFailed",
    "JobSummary",
    "Problem",
    "Progress",
    "Result",
    "ServiceError",
    "Settings",
    "Status",
    "Study",
    "StudyRow",
    "StudySummary",
    "Validation",
    "Variable",
    "evaluate",
    "read_file",
    "solve",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
