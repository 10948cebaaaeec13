"""SCIP alone, with its default settings, on the formulas as they are written."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt

from benchmarks.solvers.referee import GAP, Referee
from cpso.analysis.structure import Structure
from cpso.evaluation.scip_text import scip_text
from cpso.model.arrays import Floats

_ITS_TOLERANCE = 1e-4  # its own is relative, and this much is allowed for that


def to_target(referee: Referee) -> None:
    """Its tolerance is relative: a rejected answer gets a tighter one."""
    for tolerance in (1e-6, 1e-7, 1e-9):
        model = _model(referee)
        model.setParams({"numerics/feastol": tolerance, "limits/primal": referee.target})
        for x in _solved(referee, model)[:5]:
            referee.evaluate(x)


def to_the_end(referee: Referee) -> None:
    model = _model(referee)
    model.setParam("limits/gap", GAP)
    for x in _solved(referee, model)[:1]:
        proved = model.getStatus() in ("optimal", "gaplimit")
        referee.claim(referee.named(x), proved, _ITS_TOLERANCE)
    referee.stop_the_clock()


def _model(referee: Referee) -> Any:
    structure, domain = Structure(referee.program), referee.program.domain
    text = scip_text(structure.form, domain, structure.limits()).text
    model = pyscipopt.Model()
    model.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "model.cip")).write_text(text)
        model.readProblem(str(file))
    model.addObjoffset(structure.form.outputs.offset[0])
    model.setParam("randomization/randomseedshift", referee.seed - 1)
    return model


def _solved(referee: Referee, model: Any) -> list[Floats]:
    named = {variable.name: variable for variable in model.getVars()}
    model.setParam("limits/time", referee.seconds_left())
    model.optimize()
    variables = [named[f"x{j}"] for j in range(referee.program.domain.size)]
    return [np.array([solution[v] for v in variables]) for solution in model.getSols()[:5]]
