"""Writes a task as a problem document, from the formulas of the functions that were traced."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cpso.lowering.build import build_model
from cpso.lowering.checking import validate_document
from cpso.model.arrays import Floats
from cpso.model.model import Model
from cpso.optimize.task import OBJECTIVE, Box, Limited, Task
from cpso.schema.limits import Limits
from cpso.schema.problem import Problem
from cpso.tracing.graph import Node
from cpso.tracing.paths import Call, Formula
from cpso.tracing.recording import Algebra
from cpso.tracing.text import Writer


class Documents:
    """Holds the graph of one task, with its variables, and writes documents from it."""

    def __init__(self, box: Box) -> None:
        self.box, self.algebra = box, Algebra()
        self.graph = self.algebra.graph
        self.variables: dict[str, Node] = {}
        addresses = np.empty(box.start.size, dtype=np.intp)
        for name, members in box.blocks.items():
            node = self.variables[name] = self.graph.variable(name, box.start[members])
            self.algebra.ranges.declare(node, box.lower[members], box.upper[members])
            addresses[members] = node.addresses()
        self.point = self.graph.at(addresses)

    def of_formula(self, formula: Formula) -> dict[str, Any]:
        """A problem that only defines the formula's `value` and its `domain`."""
        nodes = {"value": formula.node, "domain": formula.domain or self.graph.one}
        writer = Writer(list(nodes.values()))
        texts = {name: writer.formula(node) for name, node in nodes.items()}
        return {
            "variables": self.box.declarations(),
            "parameters": writer.parameters,
            "definitions": writer.definitions | texts,
            "minimize": "0",
        }

    def of_task(
        self, task: Task, formulas: Mapping[str, Formula], outputs: Mapping[str, tuple[int, ...]]
    ) -> dict[str, Any]:
        """Each function is among the `formulas`, or among the `outputs` with its shape."""
        nodes = {name: formula.node for name, formula in formulas.items()}
        nodes |= {n: self.graph.variable(n, np.zeros(shape)) for n, shape in outputs.items()}
        rows: list[tuple[str, Node, str, Node]] = []
        for name, constraint in task.constraints.items():
            is_matrix = not isinstance(constraint.values, Call)
            values = self.graph.product(constraint.values, self.point) if is_matrix else nodes[name]
            rows += self._rows(name, values, constraint)
        for name, formula in formulas.items():
            if formula.domain:
                rows.append((f"{name} is defined", formula.domain, ">=", self.graph.one))
        goal = [self.graph.at(nodes[OBJECTIVE].addresses().squeeze())]
        if task.observed is not None:
            observed = self.graph.constant(task.observed.squeeze())
            goal.append(observed)
        writer = Writer([*goal, *(node for row in rows for node in (row[1], row[3]))])
        text = writer.formula
        document = {
            "variables": self.box.declarations(),
            "outputs": {n: {"shape": list(shape)} if shape else {} for n, shape in outputs.items()},
            "parameters": writer.parameters,
            "definitions": writer.definitions,
            "minimize": text(goal[0]) if task.observed is None else None,
            "fit": None if task.observed is None else f"{text(goal[1])} ~ {text(goal[0])}",
            "constraints": [
                {"name": name, "expression": f"{text(values)} {relation} {text(limit)}"}
                for name, values, relation, limit in rows
            ],
        }
        return {field: content for field, content in document.items() if content}

    def _rows(
        self, name: str, values: Node, constraint: Limited
    ) -> Iterator[tuple[str, Node, str, Node]]:
        """The name, left side, relation and right side of each comparison."""
        try:
            addresses, lower, upper = np.broadcast_arrays(
                values.addresses().ravel(), constraint.lower, constraint.upper
            )
        except ValueError:
            raise ValueError(
                f"The constraint {name} has {values.value.size} values, and its `lb` and `ub` have "
                f"{constraint.lower.size}. Give one limit, or one for each value."
            ) from None
        kinds = [
            ("equal", "==", lower, lower == upper),
            ("lower", ">=", lower, (lower != upper) & (lower > -np.inf)),
            ("upper", "<=", upper, (lower != upper) & (upper < np.inf)),
        ]
        kinds = [kind for kind in kinds if kind[3].any()]
        for word, relation, limits, chosen in kinds:
            left = self.graph.at(addresses[chosen].squeeze())
            label = name if len(kinds) == 1 else f"{name} {word}"
            yield label, left, relation, self.graph.constant(_compact(limits[chosen]))


def model_of(document: dict[str, Any]) -> Model:
    """As `check`, without turning the arrays of data into lists, which takes most of its time.

    The writer has made sure that they are finite, and the first row as a list tells the shape.
    """
    problem = validate_document(Problem, document | {"parameters": {}})
    arrays = document.get("parameters", {})
    data = {"parameters": {name: [rows[0].tolist(), *rows[1:]] for name, rows in arrays.items()}}
    return build_model(problem.model_copy(update=data), Limits())


def _compact(values: Floats) -> Floats:
    return np.asarray(values[0]) if (values == values[0]).all() else values
