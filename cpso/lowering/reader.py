"""What the parts of a build share: the parser, the lowering, and the faults found so far."""

from collections.abc import Iterator
from contextlib import contextmanager

from cpso.language import syntax as s
from cpso.language.parser import Parser
from cpso.lowering.algebra import Algebra, Misuse
from cpso.lowering.expressions import Lowering
from cpso.lowering.facts import Facts
from cpso.lowering.symbols import AlreadyReported, Symbols
from cpso.model.domain import Domain
from cpso.model.scope import TOP
from cpso.schema.errors import ExpressionError, Fault, InvalidProblem
from cpso.schema.limits import Limits

MOST_FAULTS = 100  # nobody reads more, and each suggestion takes time
MOST_WARNINGS = 20


class Findings:
    def __init__(self) -> None:
        self.faults: list[Fault] = []
        self.warnings: list[Fault] = []

    def refuse(self, place: str, detail: str) -> None:
        self.faults.append(Fault(pointer=place, detail=detail))

    def warn(self, place: str, detail: str) -> None:
        if len(self.warnings) < MOST_WARNINGS:
            self.warnings.append(Fault(pointer=place, detail=detail))

    def refusal(self) -> InvalidProblem:
        return InvalidProblem(list(dict.fromkeys(self.faults))[:MOST_FAULTS])


class Reader:
    def __init__(
        self, findings: Findings, symbols: Symbols, domain: Domain, limits: Limits
    ) -> None:
        self.findings, self.symbols, self.limits = findings, symbols, limits
        self.al = Algebra(Facts(domain), limits.terms)
        self.lowering = Lowering(self.al, symbols)
        self.variable_count = domain.size
        self.trees: dict[str, list[s.Syntax]] = {}
        """The formulas of each definition."""
        self._parser = Parser(limits.nesting)
        self._characters = 0

    @contextmanager
    def reading(self, place: str, text: str) -> Iterator[None]:
        """Turns a mistake in one expression into a fault, and lets the others be read."""
        faults, warnings = self.findings.faults, self.findings.warnings
        if len(faults) >= MOST_FAULTS:
            raise self.findings.refusal()
        try:
            yield
        except (ExpressionError, Misuse) as raised:
            error = raised.at(0, TOP) if isinstance(raised, Misuse) else raised
            faults.append(Fault.in_expression(place, text, error.offset, error.detail))
        except RecursionError:
            detail = "This is nested too deeply. Move inner parts to definitions."
            self.findings.refuse(place, detail)
        except AlreadyReported:
            pass
        if doubts := self.lowering.doubts:
            for at, detail in doubts[:MOST_WARNINGS]:
                warning = Fault.in_expression(place, text, at, detail)
                if len(warnings) < MOST_WARNINGS and warning not in warnings:
                    warnings.append(warning)
            doubts.clear()

    def parse(self, place: str, text: str) -> s.Syntax:
        self._characters += len(text)
        if self._characters > self.limits.expression_length:
            self.findings.refuse(
                place,
                f"The expressions pass the limit of {self.limits.expression_length:,} characters "
                "here. Put the data in array parameters, and use sum(… for …).",
            )
            raise self.findings.refusal()
        syntax = self._parser.parse(text)
        self.lowering.doubts += self._parser.doubts
        return syntax
