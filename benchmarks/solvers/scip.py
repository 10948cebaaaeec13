"""SCIP, given the formulas themselves."""

import math
import operator
from typing import Any

import numpy as np
import pyscipopt
from cpso.analysis.tape import Tape

from benchmarks.solvers.referee import Referee
from cpso.model.program import Program

_DIRECT = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "min": lambda a, b: (a + b - abs(a - b)) / 2,
    "max": lambda a, b: (a + b + abs(a - b)) / 2,
    "log10": lambda a: pyscipopt.log(a) / math.log(10),
    "log2": lambda a: pyscipopt.log(a) / math.log(2),
    "tan": lambda a: pyscipopt.sin(a) / pyscipopt.cos(a),
    **{name: getattr(pyscipopt, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
}
_STRICT = 1e-5


def scip(referee: Referee) -> None:
    """Stops at the reference. Its tolerance is relative: a rejected answer gets a tighter one."""
    for tolerance in (1e-6, 1e-7, 1e-9):
        try:
            model, variables = translate(referee.program)
        except KeyError:  # a function that it does not have
            return
        model.setParam("numerics/feastol", tolerance)
        model.setParam("randomization/randomseedshift", referee.seed - 1)
        model.setParam("limits/primal", referee.target)
        model.setParam("limits/time", referee.seconds_left())
        model.optimize()
        for solution in model.getSols()[:5]:
            referee.evaluate(np.array([solution[variable] for variable in variables]))


def translate(program: Program) -> tuple[Any, list[Any]]:
    model, domain = pyscipopt.Model(), program.domain
    model.hideOutput()
    variables = [
        model.addVar(vtype="I" if whole else "C", lb=max(low, -1e20), ub=min(high, 1e20))
        for low, high, whole in zip(domain.lower, domain.upper, domain.integer, strict=True)
    ]
    for positions, values in domain.lists:
        for j in positions:
            picks = [model.addVar(vtype="B") for _ in values]
            model.addCons(pyscipopt.quicksum(picks) == 1)
            model.addCons(pyscipopt.quicksum(map(operator.mul, picks, values)) == variables[j])

    tape = Tape(domain.size)
    outputs = tape.write(program.outputs)
    cells: dict[int, Any] = {**dict(enumerate(variables)), **tape.constants}
    for cell, op, operands in tape.operations:
        cells[cell] = _apply(model, op, [cells[operand] for operand in operands])
    objective, *residuals = (pyscipopt.Expr() + cells[cell] for cell in outputs)
    for residual, equality in zip(residuals, program.equality, strict=True):
        model.addCons(residual == 0 if equality else residual <= 0)
    if objective.degree() > 1:
        bound = model.addVar(lb=None)
        model.addCons(objective <= bound)
        objective = bound
    model.setObjective(objective)
    return model, variables


def _apply(model: Any, op: str, args: list[Any]) -> Any:
    if op == "pow":
        base, exponent = args
        if isinstance(exponent, float):
            # Multiplying out a power of a sum loses its shape, and can take longer than solving.
            return pyscipopt.scip.buildGenExprObj(base) ** exponent
        return pyscipopt.exp(
            exponent * (math.log(base) if isinstance(base, float) else pyscipopt.log(base))
        )
    if op in ("floor", "ceil"):
        level = model.addVar(vtype="I", lb=None)
        depth = args[0] - level if op == "floor" else level - args[0]
        model.addCons(depth >= _STRICT)
        model.addCons(depth <= 1 - _STRICT)
        return level
    if op in ("if_gt", "if_ge"):
        side = model.addVar(vtype="B")
        model.addCons((2 * side - 1) * (args[0] - args[1]) >= _STRICT)
        return side * args[2] + (1 - side) * args[3]
    if op == "mul" and min(len(getattr(arg, "terms", ())) for arg in args) > 3:
        args = [pyscipopt.scip.buildGenExprObj(arg) for arg in args]
    return _DIRECT[op](*args)
