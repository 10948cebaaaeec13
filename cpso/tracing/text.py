"""Writes a graph as the formulas, parameters and definitions of a problem document."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cpso.model.arrays import Floats, Ints
from cpso.tracing.graph import ALONG_AXES, TRUTHS, Node, Unsupported, ordered

# How tightly a piece of text binds.
_LOGIC, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_INFIX = {
    "add": (" + ", _SUM),
    "sub": (" - ", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
    "matmul": (" @ ", _PRODUCT),
}
_COMPARISONS = {"gt": ">", "ge": ">=", "eq": "=="}
_FUNCTIONS = {
    "min": "minimum",
    "max": "maximum",
    "amin": "min",
    "amax": "max",
    "cummin": "minimum.accumulate",
    "cummax": "maximum.accumulate",
}
# A part that is deeper or longer than this becomes a definition, for the parser and the reader.
_DEEPEST = 12
_LONGEST = 2000
_MOST_INLINE = 8  # numbers in a list that is written out; a longer one becomes a parameter


class _Text(NamedTuple):
    text: str
    binding: int = _ATOM
    depth: int = 0


class Writer:
    """Writes the formulas of some nodes. What several of them use becomes one definition."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self.parameters: dict[str, Floats | Ints] = {}
        self.definitions: dict[str, str] = {}
        self._texts: dict[Node, _Text] = {}
        self._conditions: dict[Node, _Text] = {}
        nodes = ordered(roots)
        uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
        # A comparison is written out wherever it is used, so its sides are what is shared.
        for node in nodes:
            if node.op in _COMPARISONS and uses[node] > 1:
                uses.update(node.args)
                uses[node] = 1
        indexed = {node.args[0] for node in nodes if node.op == "take"}
        for node in nodes:
            text = self._write(node)
            is_short = not node.args or (node.op == "take" and text.depth == 0)
            is_long = text.depth > _DEEPEST or len(text.text) > _LONGEST
            if is_long or (uses[node] > 1 and not is_short) or (node in indexed and node.args):
                text = self._define(node, text)
            self._texts[node] = text

    def formula(self, node: Node) -> str:
        return self._texts[node].text

    def _define(self, node: Node, text: _Text) -> _Text:
        name = f"t{len(self.definitions) + 1}"
        self.definitions[name] = text.text
        if node.op in TRUTHS and node.op not in _COMPARISONS:
            self._conditions[node] = _Text(f"{name} > 0", _LOGIC)
        return _Text(name)

    def _parameter(self, values: Floats | Ints, stem: str) -> _Text:
        if values.ndim == 1 and 1 < values.size <= _MOST_INLINE:
            return _Text(f"[{', '.join(_number(value).text for value in values.tolist())}]")
        name = f"{stem}{len(self.parameters) + 1}"
        self.parameters[name] = values
        return _Text(name)

    def _operand(self, node: Node, binding: int) -> str:
        text = self._texts[node]
        return text.text if text.binding >= binding else f"({text.text})"

    def _condition(self, node: Node) -> str:
        if node in self._conditions:
            return self._conditions[node].text
        return f"{self._operand(node, _SUM)} > 0"

    def _write(self, node: Node) -> _Text:
        op, args = node.op, node.args
        if op == "variable":
            return _Text(node.data)
        if op == "constant":
            if not np.isfinite(node.value).all():
                raise Unsupported("returns a number that is infinite or NaN")
            return self._parameter(node.value, "data") if node.shape else _number(float(node.value))
        if op == "take":
            return self._take(args[0], node.data)
        depth = 1 + max(self._texts[arg].depth for arg in args)
        if op in _INFIX:
            symbol, binding = _INFIX[op]
            # A chain such as a + b + c is no deeper than its terms.
            is_chain = self._texts[args[0]].binding == binding
            if is_chain:
                depth = max(self._texts[args[0]].depth, 1 + self._texts[args[1]].depth)
            text = self._operand(args[0], binding) + symbol + self._operand(args[1], binding + 1)
            return _Text(text, binding, depth)
        if op == "pow":
            return _Text("^".join(self._operand(arg, _ATOM) for arg in args), _POWER, depth)
        if op == "neg":
            return _Text("-" + self._operand(args[0], _POWER), _SUM, depth)
        return _Text(self._call(node), _ATOM, depth)

    def _call(self, node: Node) -> str:
        op, args = node.op, node.args
        if op in TRUTHS:
            self._conditions[node] = _Text(self._test(node), _LOGIC)
            return f"where({self._condition(node)}, 1, 0)"
        parts = [self.formula(arg) for arg in args]
        if op == "join":
            if not any(arg.shape for arg in args):
                return f"[{', '.join(parts)}]"
            return f"concatenate([{', '.join(map(self._flat, args))}])"
        if op == "where":
            parts[0] = self._condition(args[0])
        elif op in ALONG_AXES and len(args[0].shape) > 1 and node.shape:
            axes = np.ravel(node.data).tolist()
            parts.append(f"axis={axes[0] if len(axes) == 1 else axes}")
        return f"{_FUNCTIONS.get(op, op)}({', '.join(parts)})"

    def _test(self, node: Node) -> str:
        if node.op == "not":
            return f"not ({self._condition(node.args[0])})"
        if node.op in ("and", "or"):
            sides = [f"({self._condition(arg)})" for arg in node.args]
        else:
            sides = [self._operand(arg, _SUM) for arg in node.args]
        return f" {_COMPARISONS.get(node.op, node.op)} ".join(sides)

    def _flat(self, node: Node) -> str:
        return self.formula(node) if len(node.shape) < 2 else f"ravel({self.formula(node)})"

    def _take(self, source: Node, positions: Ints) -> _Text:
        name, flat, shape = self.formula(source), positions.ravel(), list(positions.shape)
        if not source.shape:
            return _Text(f"full({shape}, {name})", depth=1)
        if not shape:
            index = np.unravel_index(int(positions), source.shape)
            return _Text(f"{name}[{', '.join(map(str, index))}]")
        whole = np.arange(source.value.size).reshape(source.shape)
        if np.array_equal(positions, whole.T):
            return _Text(f"{name}.T")
        if np.array_equal(flat, whole.ravel()):
            return _Text(f"reshape({name}, {shape})", depth=1)
        if not (span := _slice(flat)):
            index_text = self._parameter(positions, "index").text
            return _Text(f"{self._flat(source)}[{index_text}]", depth=len(source.shape) - 1)
        text = f"{self._flat(source)}[{span}]"
        return _Text(text) if len(shape) == 1 else _Text(f"reshape({text}, {shape})", depth=1)


def _number(value: Any) -> _Text:
    text = str(int(value)) if value % 1 == 0 and abs(value) < 1e15 else repr(value)
    return _Text(text, _SUM if value < 0 else _ATOM)


def _slice(positions: Ints) -> str | None:
    """Such as "2:8:3", if the positions are evenly spaced."""
    steps = np.diff(positions)
    step = int(steps[0]) if steps.size else 1
    if not step or (steps != step).any():
        return None
    stop = int(positions[-1]) + (1 if step > 0 else -1)
    return f"{positions[0]}:{stop if stop >= 0 else ''}" + (f":{step}" if step != 1 else "")
