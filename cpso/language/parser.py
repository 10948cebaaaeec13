"""The grammar, by recursive descent.

    formula    = ["="] generator
    generator  = condition {"for" name "in" "range" "(" arguments ")" {"if" condition}}
    condition  = ["not"] comparison {("and" | "or") ["not"] comparison}
    comparison = sum {("<=" | ">=" | "==" | "<" | ">" | "!=") sum}
    sum        = product {("+" | "-") product}
    product    = factor {["*" | "/" | "//" | "%"] factor}
    factor     = {"+" | "-"} primary [superscript | "^" factor]
    primary    = number | name {"[" arguments "]"} | name "(" arguments ")" | "(" generator ")"

No word is reserved: `for`, `in`, `if`, `and` and `or` are keywords only where an operator could
stand, so a variable may be called `in`.
"""

from cpso.language.syntax import (
    Arithmetic,
    Call,
    Comparison,
    Element,
    Generator,
    Link,
    Logic,
    Loop,
    Name,
    Negation,
    Number,
    Syntax,
)
from cpso.language.tokens import Token, tokenize
from cpso.schema.errors import ExpressionError

_KEYWORDS = {"for", "in", "if", "and", "or"}
_COMPARISONS = {"<=", ">=", "==", "<", ">", "!="}
_DIVISIONS = {"/", "//", "%"}
_CLOSING = {"(": ")", "[": "]"}
DECIMAL_COMMA = "Write decimals with a point and no thousands separator: 0.5, 1000."


def parse(text: str, nesting: int) -> Syntax:
    parser = _Parser(tokenize(text), nesting)
    parser.accept("==")  # a spreadsheet's leading "="
    syntax = parser.generator()
    if parser.token.kind != "end":
        raise parser.unexpected()
    return syntax


class _Parser:
    def __init__(self, tokens: list[Token], nesting: int) -> None:
        self.tokens = tokens
        self.position = 0
        self.token = self.previous = tokens[0]
        self.nesting = nesting
        self.depth = 0

    def advance(self) -> Token:
        self.previous = self.token
        self.position += 1
        self.token = self.tokens[min(self.position, len(self.tokens) - 1)]
        return self.previous

    def accept(self, kind: str, text: str | None = None) -> bool:
        found = self.token.kind == kind and text in (None, self.token.text)
        if found:
            self.advance()
        return found

    def generator(self) -> Syntax:
        body = self.condition()
        at = self.token.at
        loops = []
        while self.accept("name", "for"):
            loops.append(self.loop())
        return Generator(at, body, loops) if loops else body

    def loop(self) -> Loop:
        index = self.token
        for text in (None, "in", "range"):
            if not self.accept("name", text):
                raise ExpressionError(self.token.at, "Write a loop as 'for i in range(n)'.")
        if self.token.kind != "(":
            raise ExpressionError(self.token.at, "Write a loop as 'for i in range(n)'.")
        limits = self.bracketed()
        if not 1 <= len(limits) <= 3:
            raise ExpressionError(index.at, "Write range(stop) or range(start, stop[, step]).")
        filters = []
        while self.accept("name", "if"):
            filters.append(self.condition())
        return Loop(Name(index.at, index.text), limits, filters)

    def condition(self) -> Syntax:
        alternatives: list[list[Syntax]] = [[]]
        while True:
            at = self.token.at
            negated = self.starts_negation() and self.accept("name")
            test = self.sum()
            links = []
            while self.token.kind in _COMPARISONS:
                symbol = self.advance()
                links.append(Link(symbol.at, symbol.kind, self.sum()))
            if links:
                test = Comparison(links[0].at, test, links)
            alternatives[-1].append(Logic(at, "not", [test]) if negated else test)
            if self.accept("name", "or"):
                alternatives.append([])
            elif not self.accept("name", "and"):
                return _joined("or", [_joined("and", tests) for tests in alternatives])

    def starts_negation(self) -> bool:
        if self.token.text != "not":
            return False
        following = self.tokens[self.position + 1]
        return following.kind in ("name", "number", "(") and following.text not in _KEYWORDS

    def sum(self) -> Syntax:
        first = self.product()
        links = []
        while self.token.kind in ("+", "-"):
            symbol = self.advance()
            links.append(Link(symbol.at, symbol.kind, self.product()))
        return Arithmetic(first.at, first, links) if links else first

    def product(self) -> Syntax:
        first = self.factor()
        links: list[Link] = []
        while True:
            at, symbol = self.token.at, self.token.kind
            if symbol == "*" or symbol in _DIVISIONS:
                self.advance()
            elif not self.at_implied_product():
                return Arithmetic(first.at, first, links) if links else first
            elif links and links[-1].symbol in _DIVISIONS:
                raise ExpressionError(
                    at, "A product after a division has two readings. Write (1/2)*x or 1/(2*x)."
                )
            else:
                symbol = "*"
            links.append(Link(at, symbol, self.factor()))

    def at_implied_product(self) -> bool:
        """As in 2x, 3(x - 1), (a + b)(a - b) and x²y."""
        return (
            self.previous.kind in ("number", ")", "raised")
            and self.token.kind in ("name", "builtin", "(")
            and self.token.text not in _KEYWORDS
        )

    def factor(self) -> Syntax:
        self.depth += 1
        if self.depth > self.nesting:
            raise ExpressionError(
                self.token.at,
                f"This is nested more than {self.nesting} deep. Move inner parts to definitions.",
            )
        at, negative = self.token.at, False
        while self.token.kind in ("+", "-"):
            negative ^= self.advance().kind == "-"
        value = self.primary()
        symbol = self.token
        if self.accept("raised"):
            exponent: Syntax = Number(symbol.at, float(symbol.text))
            value = Arithmetic(value.at, value, [Link(symbol.at, "^", exponent)])
        elif self.accept("^"):
            value = Arithmetic(value.at, value, [Link(symbol.at, "^", self.factor())])
            if self.at_implied_product():
                raise ExpressionError(
                    self.token.at, "A product after ^ has two readings. Write a^2*x or a^(2*x)."
                )
        self.depth -= 1
        return Negation(at, value) if negative else value

    def primary(self) -> Syntax:
        token = self.token
        if self.accept("number"):
            return Number(token.at, float(token.text))
        if token.kind in _CLOSING:
            self.advance()
            inner = self.generator()
            self.close(token)
            return inner
        if token.kind not in ("name", "builtin"):
            found = "The expression ends" if token.kind == "end" else f"'{token.text}' stands"
            raise ExpressionError(token.at, f"{found} where a number or a name should be.")
        name = Name(token.at, self.advance().text, token.kind == "builtin")
        if self.token.kind == "(":
            return Call(token.at, name, self.bracketed())
        indices = []
        while self.token.kind == "[":
            if not (more := self.bracketed()):
                raise ExpressionError(self.previous.at, "Put an index between the brackets.")
            indices += more
        return Element(token.at, name, indices) if indices else name

    def bracketed(self) -> list[Syntax]:
        opening = self.advance()
        arguments = []
        if self.token.kind != _CLOSING[opening.kind]:
            arguments.append(self.generator())
            while self.accept(","):
                arguments.append(self.generator())
        self.close(opening)
        return arguments

    def close(self, opening: Token) -> None:
        closing = _CLOSING[opening.kind]
        if self.token.kind in ("end", ")", "]") and self.token.kind != closing:
            raise ExpressionError(
                opening.at, f"This '{opening.kind}' is never closed. Add a '{closing}'."
            )
        if not self.accept(closing):
            raise self.unexpected()

    def unexpected(self) -> ExpressionError:
        token = self.token
        if token.kind == "," and self.previous.kind == "number":
            advice = DECIMAL_COMMA
        elif token.kind == ",":
            advice = "Give one expression here, and each constraint on its own."
        elif token.kind in (")", "]"):
            advice = "It closes no bracket: remove it, or add the opening one."
        elif token.text == "if":
            advice = "Write where(condition, a, b), or put the 'if' after a 'for'."
        else:
            advice = "Put an operator such as * or + before it."
        return ExpressionError(token.at, f"'{token.text[:40]}' is not expected here. {advice}")


def _joined(word: str, tests: list[Syntax]) -> Syntax:
    return tests[0] if len(tests) == 1 else Logic(tests[1].at, word, tests)
