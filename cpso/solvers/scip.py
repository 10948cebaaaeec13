"""SCIP's spatial branch and bound, a turn at a time. The task runs in the sidecar."""

import math
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cpso.model.arrays import Bounds, Floats
from cpso.solvers.messages import Channel, Order, Report

_PARAMETERS = {
    "misc/catchctrlc": False,
    "limits/memory": 1000,  # megabytes
    "constraints/nonlinear/conssiderelaxamount": 1e-7,
    # By default it keeps a distance from poles, which cuts off points.
    "expr/log/minzerodistance": 0.0,
    "expr/pow/minzerodistance": 0.0,
    # Multiplying out a square makes terms that cancel, and has given bounds that were too high.
    "expr/pow/expandmaxexponent": 1,
}
# Its handler of concave expressions cuts off the optimum of a product with abs(asinh(x)).
_WITH_ABS = {"nlhdlr/concave/enabled": False}
# Without the cuts, probing and heuristics that take most of the time on models of our sizes, and
# whose work cannot be counted. We solve the nonlinear programs ourselves.
QUICK: dict[str, Any] = {
    "separating/aggregation/freq": -1,
    "separating/rapidlearning/freq": -1,
    "separating/maxroundsroot": 10,
    "propagating/obbt/freq": -1,
    "propagating/probing/maxprerounds": 0,
    "presolving/maxrestarts": 0,
    "branching/relpscost/maxreliable": 1,
    "branching/relpscost/sbiterofs": 2000,
    "branching/relpscost/sbiterquot": 0.2,
    **{
        f"heuristics/{name}/freq": -1
        for name in (
            "alns",
            "clique",
            "locks",
            "mpec",
            "multistart",
            "nlpdiving",
            "rens",
            "undercover",
            "vbounds",
        )
    },
}
# For finding points: nodes as cheap as they can be, and always the deepest one next.
DEPTH_FIRST = QUICK | {
    "separating/maxroundsroot": 3,
    "separating/maxrounds": 0,
    "nodeselection/restartdfs/stdpriority": 10**7,
    "branching/pscost/priority": 10**6,
    "misc/usesymmetry": 0,
}
_PROVING = ("optimal", "infeasible", "nodelimit", "stallnodelimit", "memlimit", "timelimit")


def seeded(rng: np.random.Generator) -> dict[str, Any]:
    return {"randomization/randomseedshift": int(rng.integers(2**20))}


@dataclass(frozen=True)
class Prices:
    """The work that each of SCIP's steps counts for."""

    start: float
    pivot: float
    relaxation: float
    node: float


@dataclass(frozen=True)
class ScipTask:
    text: str
    variables: int
    takes_points: bool
    """A point has a value for each variable, and then for `t` if the text has one."""
    prices: Prices
    seconds: float
    first: Order
    heuristics_from: float = 0.0
    """SCIP's own heuristics wait until so much work is done."""
    bounds: Bounds | None = None
    """In place of those in the text."""
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def run(self, channel: Channel) -> Report:
        import pyscipopt  # only the sidecar loads it

        try:
            return _Solve(self, channel, pyscipopt).run()
        except Exception:  # PySCIPOpt raises nothing narrower for a numerical failure
            return Report(ended=True)


class _Solve:
    def __init__(self, task: ScipTask, channel: Channel, scip: Any) -> None:
        self.task, self.channel, self.scip = task, channel, scip
        self.model = model = scip.Model()
        model.hideOutput()
        with tempfile.TemporaryDirectory(prefix="cpso") as folder:
            (file := Path(folder, "model.cip")).write_text(task.text)
            model.readProblem(str(file))
        named = {variable.name: variable for variable in model.getVars()}
        self.variables = [named[f"x{j}"] for j in range(task.variables)]
        self.all = self.variables + ([named["t"]] if "t" in named else [])
        for variable, low, high in zip(self.variables, *task.bounds or ((), ()), strict=False):
            model.chgVarLb(variable, max(low, -model.infinity()))
            model.chgVarUb(variable, min(high, model.infinity()))
        model.setParams({**_PARAMETERS, "limits/time": task.seconds, **task.parameters})
        if "abs(" in task.text:
            model.setParams(_WITH_ABS)
        self.frequencies = {}
        if task.heuristics_from:
            self.frequencies = {name: model.getParam(name) for name in _frequency_names(model)}
            model.setParams(dict.fromkeys(self.frequencies, -1))
        self.order: Order | None = task.first
        self.known = self.cutoff = math.inf

    def run(self) -> Report:
        model, timing, solve = self.model, self.scip.SCIP_HEURTIMING, self

        class Turns(self.scip.Heur):  # type: ignore[name-defined, misc]
            def heurexec(self, *_: object) -> dict[str, Any]:
                solve.between_steps(self)
                return {"result": solve.scip.SCIP_RESULT.DIDNOTRUN}

        when = timing.BEFORENODE | timing.DURINGLPLOOP
        model.includeHeur(Turns(), "turns", "hands over", "T", priority=10**8, timingmask=when)
        self.obey(self.task.first, None)
        model.optimize()
        report = self.report(ended=True)
        model.free()
        return report

    def work(self) -> float:
        model, prices = self.model, self.task.prices
        pivots = model.getNLPIterations() + model.getNStrongbranchLPIterations()
        steps = prices.relaxation * model.getNLPs() + prices.node * model.getNTotalNodes()
        return float(prices.start + prices.pivot * pivots + steps)

    def bound(self) -> float:
        bound = self.model.getDualbound()
        is_infinite = self.model.isInfinity(abs(bound))
        return float(min(math.copysign(math.inf, bound) if is_infinite else bound, self.cutoff))

    def has_news(self) -> bool:
        model = self.model
        return bool(model.getNSols()) and model.getSolObjVal(model.getBestSol()) < self.known

    def between_steps(self, heuristic: Any) -> None:
        if (order := self.order) is None:
            return
        work = self.work()
        if self.frequencies and work >= self.task.heuristics_from:
            self.model.setParams(self.frequencies)
            self.frequencies = {}
        is_over = work >= order.work or self.bound() >= order.enough
        if is_over or (order.at_each_point and self.has_news()):
            self.order = self.channel(self.report(ended=False))
            if self.order is None:
                self.model.interruptSolve()
            else:
                self.obey(self.order, heuristic)

    def obey(self, order: Order, heuristic: Any) -> None:
        """Take the point. Where SCIP cannot, it still need not look at anything worse."""
        model = self.model
        if order.point is None or order.objective >= self.known:
            return
        if self.task.takes_points:
            solution = model.createOrigSol(heuristic)
            for variable, value in zip(self.all, order.point.tolist(), strict=False):
                model.setSolVal(solution, variable, value)
            if heuristic is None:
                taken = model.checkSol(solution, printreason=False, original=True) and model.addSol(
                    solution
                )
            else:
                taken = model.trySol(solution, printreason=False)
            if taken:
                self.known = min(order.objective, model.getSolObjVal(model.getBestSol()))
                return
        self.known = self.cutoff = order.objective
        model.setObjlimit(order.objective)

    def report(self, ended: bool) -> Report:
        model = self.model
        points: list[Floats] = []
        if self.has_news():
            best = model.getBestSol()
            self.known = model.getSolObjVal(best)
            points.append(np.array([model.getSolVal(best, v) for v in self.variables]))
        bound = self.bound() if not ended or model.getStatus() in _PROVING else -math.inf
        work = self.work() if model.getNTotalNodes() else self.task.prices.start
        return Report(ended, bound, points, None, work, model.getNNodes() > 1)


_names: list[str] = []


def _frequency_names(model: Any) -> list[str]:
    """Of the heuristics' parameters. Listing all parameters takes as long as a small proof."""
    if not _names:
        _names.extend(
            n for n in model.getParams() if n.startswith("heuristics/") and n.endswith("/freq")
        )
    return _names
