"""Rebuilds a search from the log of an interrupted run."""

from dataclasses import replace
from typing import Any

from cpso.model.model import Model
from cpso.trials.log import TrialLog
from cpso.trials.search import TrialSearch

_MOST_PENDING = 10_000  # a log that claims more is not replayed


def resumed(model: Model, log: TrialLog) -> TrialSearch:
    """A search that has been told every logged trial. Raises InvalidLog or OSError."""
    trials, settings = log.read(), model.problem.settings
    try:
        if settings.seed is None and log.seed is not None:
            settings = settings.model_copy(update={"seed": int(log.seed)})
            model = replace(model, problem=model.problem.model_copy(update={"settings": settings}))
        search = _replayed(model, trials) or _adopted(model, trials)
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        raise log.mismatch(error) from None
    log.seed = search.settings.seed
    return search


def _replayed(model: Model, trials: list[dict[str, Any]]) -> TrialSearch | None:
    """The search as it stood, by the same calls again. None if it now proposes other points."""
    search = TrialSearch(model)
    points: dict[int, dict[str, Any]] = {}
    for trial in trials:
        for proposed in search.propose(
            min(trial.get("proposed", 0) - search.proposed, _MOST_PENDING)
        ):
            points[proposed.id] = proposed.x
        if points.pop(trial.get("id", 0), None) != trial["x"]:
            return None
        search.tell(trial["id"], trial.get("outputs"), trial.get("error"))
    return search


def _adopted(model: Model, trials: list[dict[str, Any]]) -> TrialSearch:
    """A new search that builds on the trials, for a problem or settings that have changed."""
    search = TrialSearch(model)
    for trial in trials:
        search.adopt(trial["x"], trial.get("outputs"), trial.get("error"))
    return search
