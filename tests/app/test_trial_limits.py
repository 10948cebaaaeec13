"""The service refuses a search whose state would outgrow what it stores after each trial."""

import pytest

from app.backend.trial_checks import fields_for_trials
from cpso import InvalidProblem
from cpso.lowering.checking import check
from worker.config import Config


def model_with(variables):
    x = {"shape": [variables], "lower": 0, "upper": 1}
    return check({"variables": {"x": x}, "outputs": ["y"], "minimize": "y"}, allow_outputs=True)


def test_a_service_takes_300_variables_and_no_more():
    assert "outputs" in fields_for_trials(model_with(300), Config())
    with pytest.raises(InvalidProblem, match="300 variables, and this has 301"):
        fields_for_trials(model_with(301), Config())
