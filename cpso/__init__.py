"""Constrained nonlinear optimization from plain formulas.

Names are imported on first use, so a client never loads the solvers.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cpso.client.client import Client, JobFailed
    from cpso.client.transport import ServiceError
    from cpso.formats.files import read_file
    from cpso.local import evaluate, solve
    from cpso.optimize.fitting import curve_fit
    from cpso.optimize.minimization import minimize, trace
    from cpso.schema.errors import Fault, InvalidProblem
    from cpso.schema.jobs import Job, JobSummary, Status, TrialCounts, Validation
    from cpso.schema.problem import Constraint, Problem, Settings, Variable
    from cpso.schema.result import Evaluation, Progress, Result
    from cpso.schema.studies import Study, StudyRow, StudySummary
    from cpso.schema.trials import FinishedTrial, Trial, TrialBatch
    from cpso.tracing.paths import Untraceable

_HOMES = {
    "client.client": ("Client", "JobFailed"),
    "schema.errors": ("Fault", "InvalidProblem"),
    "formats.files": ("read_file",),
    "schema.jobs": ("Job", "JobSummary", "Status", "TrialCounts", "Validation"),
    "schema.trials": ("FinishedTrial", "Trial", "TrialBatch"),
    "local": ("evaluate", "solve"),
    "optimize.fitting": ("curve_fit",),
    "optimize.minimization": ("minimize", "trace"),
    "tracing.paths": ("Untraceable",),
    "schema.problem": ("Constraint", "Problem", "Settings", "Variable"),
    "schema.result": ("Evaluation", "Progress", "Result"),
    "schema.studies": ("Study", "StudyRow", "StudySummary"),
    "client.transport": ("ServiceError",),
}

__all__ = [
    "Client",
    "Constraint",
    "Evaluation",
    "Fault",
    "FinishedTrial",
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
    "Trial",
    "TrialBatch",
    "TrialCounts",
    "Untraceable",
    "Validation",
    "Variable",
    "curve_fit",
    "evaluate",
    "minimize",
    "read_file",
    "solve",
    "trace",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
