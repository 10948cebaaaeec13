"""A graph written out as scalar operations, for analyses that treat each term on its own."""

from cpso.model.graph import Node, ordered


class Tape:
    """Cells 0 to n-1 are the variables; every other cell is a constant or one operation."""

    def __init__(self, variable_count: int) -> None:
        self.size = variable_count
        self.constants: dict[int, float] = {}
        self.operations: list[tuple[int, str, tuple[int, ...]]] = []
        """The result's cell, the operation and the operands' cells, in order of evaluation."""
        self._cells: dict[Node, list[int]] = {}

    def write(self, roots: list[Node]) -> list[int]:
        """Adds what `roots` need, and gives their cells laid end to end."""
        for node in ordered(roots):
            if node not in self._cells:
                self._cells[node] = self._unroll(node, [self._cells[arg] for arg in node.args])
        return [cell for root in roots for cell in self._cells[root]]

    def _unroll(self, node: Node, args: list[list[int]]) -> list[int]:
        if node.op == "var":
            return list(node.data.tolist())
        if node.op == "const":
            first, self.size = self.size, self.size + node.size
            self.constants.update(enumerate(node.data.tolist(), first))
            return list(range(first, self.size))
        if node.op == "take":
            joined = [cell for cells in args for cell in cells]
            return [joined[position] for position in node.data.tolist()]
        if node.op == "reduce":
            op, starts = node.data[0], node.data[1].tolist()
            ends = [*starts[1:], None]
            return [self._fold(op, args[0][a:b]) for a, b in zip(starts, ends, strict=True)]
        columns = [cells if len(cells) == node.size else cells * node.size for cells in args]
        return [self._emit(node.op, operands) for operands in zip(*columns, strict=True)]

    def _fold(self, op: str, cells: list[int]) -> int:
        total = cells[0]
        for cell in cells[1:]:
            total = self._emit(op, (total, cell))
        return total

    def _emit(self, op: str, operands: tuple[int, ...]) -> int:
        self.operations.append((self.size, op, operands))
        self.size += 1
        return self.size - 1
