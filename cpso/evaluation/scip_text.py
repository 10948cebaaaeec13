"""The SCIP back end: the factorable form, written in SCIP's own format, CIP.

What is written holds every feasible point, so a bound on it is a bound on the program.
"""

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cpso.analysis import propagation
from cpso.analysis.affine import Affine
from cpso.analysis.factorable import Form
from cpso.model.arrays import Bounds
from cpso.model.domain import Domain
from cpso.model.intervals import everything
from cpso.model.operation import Inexpressible, Operation, Term
from cpso.model.pausing import Pause, never
from cpso.tolerances import ROUNDING, SOLVER_HUGE, SOLVER_INFINITY, SOLVER_ZERO

_MOST_ENTRIES = 300_000  # past this SCIP would spend the run on its first relaxation
_MOST_LISTED = 5000  # values in all lists, each of which is a binary variable
_LONGEST_REPEATED = 400  # characters; a longer formula that is used twice gets a variable
_FINEST_STEP = 1000  # the largest denominator that a lattice of values is sought with

_Operand = tuple[list[tuple[int, float]], float, float, float]
"""Its entries, its least and its largest value, and its constant."""


@dataclass(frozen=True)
class ScipText:
    """The variables are x0, x1, …. The objective's nonlinear part, if any, is at most t.

    Its constant is left out.
    """

    text: str
    has_helpers: bool
    """There are other variables too, so a point of the program is not yet one of SCIP's."""


def scip_text(
    form: Form,
    domain: Domain,
    limits: Bounds,
    pause: Pause = never,
    aimless: bool = False,
    exact_ties: bool = True,
) -> ScipText:
    """With each constraint between its `limits`. Raises Inexpressible.

    Without `exact_ties`, a jump may go either way even where its operand is a whole number.
    """
    if sum(k.operands.rows.size for k in form.levels) + form.outputs.rows.size > _MOST_ENTRIES:
        raise Inexpressible("the model is too large")
    bounds = domain.lower, domain.upper
    if sum(positions.size * values.size for positions, values in domain.lists) > _MOST_LISTED:
        raise Inexpressible("the lists of values are too long")
    writer = _Writer(form, bounds, domain.integer.tolist(), pause, exact_ties)
    for positions, values in domain.lists:
        for j in positions.tolist():
            writer.choose(j, values[(values >= bounds[0][j]) & (values <= bounds[1][j])].tolist())
    text = writer.finish(form.outputs.where((form.outputs.rows > 0) | (not aimless)), limits)
    return ScipText(text, bool(writer.helpers))


def _number(value: float) -> str:
    return repr(float(min(max(value, -SOLVER_INFINITY), SOLVER_INFINITY)))


def _declaration(name: str, lower: float, upper: float, integer: bool, cost: float = 0.0) -> str:
    if lower >= SOLVER_HUGE or upper <= -SOLVER_HUGE:
        raise Inexpressible("a variable's values are too large")
    if integer:
        lower, upper = np.ceil(lower), np.floor(upper)
    kind = "continuous" if not integer else "binary" if lower >= 0 and upper <= 1 else "integer"
    return f"[{kind}] {name}: obj={cost!r}, original bounds=[{_number(lower)},{_number(upper)}]"


def _constraint(kind: str, lower: float, expression: str, upper: float) -> str:
    if lower == upper:
        return f"[{kind}] <c>: {expression} == {_number(upper)};"
    if lower == -math.inf:
        return f"[{kind}] <c>: {expression} <= {_number(upper)};"
    if upper == math.inf:
        return f"[{kind}] <c>: {expression} >= {_number(lower)};"
    return f"[{kind}] <c>: {_number(lower)} <= {expression} <= {_number(upper)};"


class _Writer:
    """Writes the text of each atom, with the variables and constraints that some need."""

    def __init__(
        self, form: Form, bounds: Bounds, integer: list[bool], pause: Pause, exact_ties: bool
    ) -> None:
        self.form, self.exact_ties = form, exact_ties
        self.ranges = ranges = propagation.ranges(form, bounds)
        optional = form.live & ~form.required
        if (
            optional.any()
            and not propagation.ranges(form, bounds, False).defined(form)[optional].all()
        ):
            raise Inexpressible("a side of a `where` is not defined everywhere")
        self.helpers: list[str] = []
        self.constraints: list[str] = []
        self.texts = [f"<x{j}>" for j in range(form.variables)] + [""] * (
            form.size - form.variables
        )
        self.whole = integer + [False] * (form.size - form.variables)
        self.integer = integer
        self.uses = Counter(j for k in form.levels for j in k.operands.columns.tolist())
        self.uses.update(form.outputs.columns.tolist())
        for level, (low, high) in zip(form.levels, ranges.operands, strict=True):
            rows = self.entries(level.operands)
            ends = low.tolist(), high.tolist(), level.operands.offset.tolist()
            operands: list[_Operand] = list(zip(rows, *ends, strict=True))
            for group in level.groups:
                for k in np.flatnonzero(form.live[group.atoms]).tolist():
                    pause()
                    places = [span.start + k for span in group.operands]
                    self.atom(
                        group.atoms.start + k,
                        group.operation,
                        [operands[p] for p in places],
                    )

    def entries(self, rows: Affine) -> list[list[tuple[int, float]]]:
        if not (np.abs(np.append(rows.values, rows.offset)) < SOLVER_HUGE).all():
            raise Inexpressible("the model's numbers differ too much in size")
        pairs = list(zip(rows.columns.tolist(), rows.values.tolist(), strict=True))
        return [
            pairs[a : a + n]
            for a, n in zip(rows.starts.tolist(), rows.counts.tolist(), strict=True)
        ]

    def sum(self, entries: list[tuple[int, float]], offset: float = 0.0) -> str:
        terms = [self.texts[j] if c == 1 else f"({c!r})*{self.texts[j]}" for j, c in entries]
        return f"({' + '.join(terms + [f'({offset!r})'] * (offset != 0 or not terms))})"

    def step(self, entries: list[tuple[int, float]], offset: float) -> float:
        """1/k, if every value of the sum is a whole multiple of that; otherwise 0."""
        if not all(self.whole[j] for j, _ in entries):
            return 0.0
        denominator = 1
        for value in {offset, *(c for _, c in entries)}:
            if value % 1:
                nearest = Fraction(value).limit_denominator(_FINEST_STEP)
                if not math.isclose(nearest, value, rel_tol=ROUNDING):
                    return 0.0
                denominator = math.lcm(denominator, nearest.denominator)
        return 1 / denominator if denominator <= _FINEST_STEP else 0.0

    def term(
        self, entries: list[tuple[int, float]], low: float, high: float, offset: float
    ) -> Term:
        step = self.step(entries, offset)
        if step == 1:  # which undoes the outward rounding of its range
            low, high = float(np.ceil(low)), float(np.floor(high))
        return Term(self.sum(entries, offset), low, high, step)

    def atom(self, number: int, operation: Operation, operands: list[_Operand]) -> None:
        if operation.scip is None:
            raise Inexpressible(f"it does not have the function {operation.name}")
        terms = [self.term(*operand) for operand in operands]
        whole_operands = all(term.step == 1 for term in terms)
        if operation.shape == "jumping" and not self.exact_ties:
            terms = [
                Term(term.text, low, high)
                for term, (_, low, high, _) in zip(terms, operands, strict=True)
            ]
        self.keep_in_domain(operation, terms)
        spelling = operation.scip
        text = spelling.format(*terms) if isinstance(spelling, str) else spelling(self, *terms)
        if len(text) > _LONGEST_REPEATED and self.uses[number] > 1:
            text = self.named(Term(text, self.ranges.lower[number], self.ranges.upper[number]))
        self.texts[number] = f"({text})"
        self.whole[number] = operation.is_whole or (operation.keeps_whole and whole_operands)

    def keep_in_domain(self, operation: Operation, terms: list[Term]) -> None:
        """SCIP's presolve moves a variable to its better bound even if a root is undefined there.

        A constraint that spells out the domain stops it. That holds only to a tolerance, and a root
        of -1e-16 would cut off the point, so the root is then taken of the absolute value.
        """
        operands = [(np.array([term.lower]), np.array([term.upper])) for term in terms]
        if operation.defined and operation.preimage and not operation.defined(*operands)[0]:
            low, high = operation.preimage(everything(operands[0]), *operands)[0]
            if low[0] > terms[0].lower or high[0] < terms[0].upper:
                self.require(low.item(), terms[0].text, high.item())
                if low[0] == 0 and operation.units == "power":
                    terms[0] = Term(f"(abs({terms[0]}))", 0.0, max(terms[0].upper, 0.0))

    def variable(self, lower: float, upper: float, integer: bool = False) -> str:
        name = f"<h{len(self.helpers)}>"
        self.helpers.append(_declaration(name, lower, upper, integer))
        return name

    def require(self, lower: float, expression: str, upper: float) -> None:
        self.constraints.append(_constraint("nonlinear", lower, expression, upper))

    def named(self, term: Term) -> str:
        name = self.variable(term.lower, term.upper)
        self.require(0, f"{term} - {name}", 0)
        return name

    def choose(self, j: int, values: list[float]) -> None:
        picks = [self.variable(0, 1, integer=True) for _ in values]
        total = " ".join(f"{value:+.17g}{pick}" for value, pick in zip(values, picks, strict=True))
        self.constraints.append(_constraint("linear", 1, " ".join(f"+1{p}" for p in picks), 1))
        self.constraints.append(_constraint("linear", 0, f"{total} -1<x{j}>", 0))

    def finish(self, outputs: Affine, limits: Bounds) -> str:
        count, (objective, *rows) = self.form.variables, self.entries(outputs)
        lower, upper = (limit - outputs.offset[1:] for limit in limits)
        for entries, low, high in zip(rows, lower.tolist(), upper.tolist(), strict=True):
            if not entries and low <= 0 <= high:
                continue
            whole = [(j, c) for j, c in entries if self.whole[j]]
            if low == high and len(whole) > 1 and not self.step(whole, 0.0):
                # SCIP solves such an equation with its coefficients rounded to fractions, and may
                # then find no solution. It leaves a narrow range alone.
                room = 10 * SOLVER_ZERO + ROUNDING * abs(high)
                low, high = low - room, high + room
            if entries and entries[-1][0] < count:
                total = " ".join(f"{c:+.17g}<x{j}>" for j, c in entries)
                self.constraints.append(_constraint("linear", low, total, high))
            else:
                self.require(low, self.sum(entries), high)
        costs = dict(objective)
        ends = zip(
            self.ranges.lower.tolist(), self.ranges.upper.tolist(), self.integer, strict=False
        )
        variables = [_declaration(f"<x{j}>", *end, costs.get(j, 0.0)) for j, end in enumerate(ends)]
        if curved := [(j, c) for j, c in objective if j >= count and c]:
            variables.append(_declaration("<t>", -math.inf, math.inf, False, 1.0))
            self.require(-math.inf, f"{self.sum(curved)} - <t>", 0)
        head = ["STATISTICS", "Problem name : p", "OBJECTIVE", "Sense : minimize", "VARIABLES"]
        constraints = [line.replace("<c>", f"<c{k}>", 1) for k, line in enumerate(self.constraints)]
        return "\n".join([*head, *variables, *self.helpers, "CONSTRAINTS", *constraints, "END\n"])
