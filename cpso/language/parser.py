"""The grammar, by recursive descent.

    formula    = ["="] generator
    generator  = (rule | choice) {"for" name {"," name} "in" sum {"if" condition}}
    rule       = "if" condition "then" outcome ["else" outcome] | condition "implies" outcome
    outcome    = rule | condition
    choice     = condition ["if" condition "else" choice]
    condition  = ["not"] comparison {("and" | "or") ["not"] comparison}
    comparison = sum {("<=" | ">=" | "==" | "<" | ">" | "!=" | "~" | ["not"] "in") sum}
    sum        = product {("+" | "-") product}
    product    = factor {["*" | "/" | "//" | "%" | "@"] factor}
    factor     = {"+" | "-"} primary {trailer} [superscript | "^" factor]
    primary    = number | label | name ["(" arguments ")"] | "(" items ")" | "[" items "]"
    trailer    = "[" index {"," index} "]" | "." name ["(" arguments ")"]
    index      = generator | [sum] ":" [sum] [":" [sum]]

No word is reserved: `for`, `in`, `if`, `then`, `else`, `implies`, `and` and `or` are keywords only
where an operator could stand, so a variable may be called `in`. An `if` begins a rule only where a
`then` follows, and is otherwise the spreadsheet's function.
"""

from collections.abc import Callable

from cpso.language.brackets import without_needless_brackets
from cpso.language.syntax import (
    Arithmetic,
    Call,
    Comparison,
    Element,
    Generator,
    Label,
    Link,
    Listing,
    Logic,
    Loop,
    Member,
    Name,
    Negation,
    Number,
    Slice,
    Syntax,
)
from cpso.language.tokens import KEYWORDS, RULE_WORDS, Lexicon, Tokens
from cpso.schema.errors import ExpressionError

DECIMAL_COMMA = "Write decimals with a point and no thousands separator: 0.5, 1000."

_COMPARISONS = {"<=", ">=", "==", "<", ">", "!=", "~"}
_DIVISIONS = {"/", "//", "%"}
_PRODUCTS = {"*", "@", *_DIVISIONS}
_OPERAND_STARTS = {"name", "builtin", "("}
_CLOSING = {"(": ")", "[": "]"}
_LOGIC = {prefix + word: word for word in ("and", "or", "not") for prefix in ("", "logical_")}
# In these, `a=1` is a spreadsheet's comparison and not a keyword argument.
_TAKE_CONDITIONS = {"if", "where", "ifs", "sumproduct", "implies", *_LOGIC}
_TAKE_LISTS = {"array", "asarray", "concatenate", "stack", "hstack", "vstack", "column_stack"}
_BARS = "Write abs(x) for an absolute value, and 'or' between conditions."
_PERCENT = "'%' is a remainder, as in n % 7. Write 5% as 0.05."
_ARROW = "'=>' is read as '>='. For a rule, write: if … then …"
_IN_A_SHEET = {
    "log": "LOG is the natural logarithm here, and base 10 in a spreadsheet. Write LN or LOG10.",
    "atan2": "ATAN2 takes y first here, and x first in a spreadsheet. Check the order.",
    "sign": "-x^2 is -(x^2) here, and (-x)^2 in a spreadsheet. Add brackets to say which.",
    "tower": "a^b^c is a^(b^c) here, and (a^b)^c in a spreadsheet. Add brackets to say which.",
}


class _TooDeep(ExpressionError):
    """The limit on nesting is passed, perhaps only by brackets that change nothing."""


class Parser:
    """Reads the formulas of one problem, one after another."""

    def __init__(self, nesting: int) -> None:
        self._nesting = nesting
        self._lexicon = Lexicon()
        self.doubts: list[tuple[int, str]] = []
        """Places in the last formula that its writer may have meant otherwise, and why."""

    def parse(self, text: str) -> Syntax:
        tokens = self._lexicon.tokenize(text)
        try:
            return self._formula(tokens)
        except _TooDeep:
            return self._formula(without_needless_brackets(tokens))

    def _formula(self, tokens: Tokens) -> Syntax:
        self._kinds, self._texts, self._places = tokens
        self._k = self._depth = 0
        self._tuple_may_start = -1
        self._ifs_with_a_then: set[int] | None = None
        self._last_group: tuple[Syntax | None, int] = None, 0
        self.doubts = []
        self._in_sheet = self._accept("==")
        syntax = self._generator()
        if self._kinds[self._k] != "end":
            raise self._unexpected()
        return syntax

    def _accept(self, kind: str) -> bool:
        found = self._kinds[self._k] == kind
        self._k += found
        return found

    def _is_word(self, word: str, ahead: int = 0) -> bool:
        return self._texts[self._k + ahead] == word and self._kinds[self._k + ahead] == "name"

    def _accept_word(self, word: str) -> bool:
        if self._kinds[self._k] != "name":
            return False
        found = RULE_WORDS.get(text := self._texts[self._k], text) == word
        self._k += found
        return found

    def _error(self, detail: str) -> ExpressionError:
        return ExpressionError(self._places[self._k], detail)

    def _generator(self) -> Syntax:
        body = self._rule_or_condition()
        if self._kinds[self._k] != "name":
            return body
        if self._is_word("if"):
            body = self._choice(body)
        at, loops = self._places[self._k], []
        while self._accept_word("for"):
            loops.append(self._loop())
        return Generator(at, body, loops) if loops else body

    def _rule_or_condition(self) -> Syntax:
        at = self._places[self._k]
        if self._word() == "if" and self._starts_a_rule():
            return self._rule()
        test = self._condition()
        if self._accept("implies") or self._accept_word("implies"):
            return Logic(at, "if", [test, self._outcome(self._rule_or_condition)])
        return test

    def _rule(self) -> Syntax:
        """From its `if` or `elif`. With numbers for outcomes, it is a choice between them."""
        at = self._places[self._k]
        self._k += 1
        parts = [self._condition()]
        self._accept(",")
        if not self._accept_word("then"):
            raise self._error("Write a rule as: if x > 0 then y == 1.")
        parts.append(self._outcome(self._rule_or_condition))
        if self._kinds[self._k] == "," and self._word(1) in ("else", "elif"):
            self._k += 1
        if self._word() == "elif":
            parts.append(self._outcome(self._rule))
        elif self._accept_word("else"):
            parts.append(self._outcome(self._rule_or_condition))
        if len(parts) == 3 and not any(isinstance(part, Comparison | Logic) for part in parts[1:]):
            return Call(at, Name(at, "where", True), parts)
        return Logic(at, "if", parts)

    def _word(self, ahead: int = 0) -> str | None:
        """The word of a rule that stands here, however it is spelt."""
        is_name = self._kinds[self._k + ahead] == "name"
        return RULE_WORDS.get(self._texts[self._k + ahead]) if is_name else None

    def _starts_a_rule(self) -> bool:
        """Whether this `if` is neither a call of the function nor a name."""
        if self._kinds[self._k + 1] in ("name", "builtin", "number", "label"):
            return self._texts[self._k + 1] not in KEYWORDS
        if self._ifs_with_a_then is None:
            self._ifs_with_a_then = _ifs_with_a_then(self._kinds, self._texts)
        return self._k in self._ifs_with_a_then

    def _outcome(self, read: Callable[[], Syntax]) -> Syntax:
        self._depth += 1  # `else if` nests as a bracket does
        outcome = read()
        self._depth -= 1
        return outcome

    def _choice(self, yes: Syntax) -> Syntax:
        at = self._places[self._k]
        if not self._accept_word("if"):
            return yes
        test = self._condition()
        if not self._accept_word("else"):
            advice = "Write where(condition, a, b), or put the 'if' after a 'for'."
            if isinstance(yes, Comparison | Logic):
                advice = "Write a rule as 'if … then …', or put the 'if' after a 'for'."
            raise ExpressionError(at, advice)
        return Call(at, Name(at, "where", True), [test, yes, self._choice(self._condition())])

    def _loop(self) -> Loop:
        bracketed, targets = self._accept("("), list[Name]()
        while self._kinds[self._k] == "name":
            targets.append(Name(self._places[self._k], self._texts[self._k]))
            self._k += 1
            if not self._accept(","):
                break
        if not targets or (bracketed and not self._accept(")")) or not self._accept_word("in"):
            raise self._error("Write a loop as 'for i in range(n)', or 'for p in plants'.")
        self._tuple_may_start = self._k
        source, filters = self._as_list(self._sum()), []
        while self._accept_word("if"):
            filters.append(self._condition())
        return Loop(targets, source, filters)

    def _condition(self) -> Syntax:
        alternatives: list[list[Syntax]] = [[]]
        while True:
            at = self._places[self._k]
            negated = self._texts[self._k] in ("not", "NOT", "~") and self._accept_negation()
            test, links = self._sum(), list[Link]()
            if self._kinds[self._k] in (")", "]", ",") and alternatives == [[]] and not negated:
                return test
            while True:
                place = self._places[self._k]
                if not (symbol := self._accept_comparison()):
                    break
                is_arrow = self._texts[self._k - 1] == "=>"
                side = self._sum()
                if is_arrow and self._is_between_tests(test, links, side):
                    self.doubts.append((place, _ARROW))
                links.append(Link(place, symbol, self._as_list(side) if "in" in symbol else side))
            if links:
                test = Comparison(links[0].at, test, links)
            alternatives[-1].append(Logic(at, "not", [test]) if negated else test)
            if self._accept_word("or") or self._accept("|"):
                alternatives.append([])
            elif not (self._accept_word("and") or self._accept("&")):
                return _joined("or", [_joined("and", tests) for tests in alternatives])

    def _is_between_tests(self, first: Syntax, links: list[Link], side: Syntax) -> bool:
        """Whether there is a comparison on each side of the symbol before `side`."""
        return (bool(links) or isinstance(first, Comparison | Logic)) and (
            self._kinds[self._k] in _COMPARISONS or isinstance(side, Comparison | Logic)
        )

    def _accept_negation(self) -> bool:
        kind, following = self._kinds[self._k], self._k + 1
        if self._texts[self._k] == "NOT" and self._kinds[following] == "(":
            return False  # the spreadsheet's function
        found = kind == "~" or (
            kind == "name"
            and self._kinds[following] in ("number", *_OPERAND_STARTS)
            and self._texts[following] not in KEYWORDS
        )
        self._k += found
        return found

    def _accept_comparison(self) -> str | None:
        if (kind := self._kinds[self._k]) in _COMPARISONS:
            self._k += 1
            return kind
        negated = kind == "name" and self._is_word("not")
        if kind != "name" or not self._is_word("in", negated):
            return None
        self._k += 1 + negated
        self._tuple_may_start = self._k
        return "not in" if negated else "in"

    def _sum(self) -> Syntax:
        first, kinds, links = self._product(), self._kinds, []
        while (symbol := kinds[self._k]) == "+" or symbol == "-":
            self._k += 1
            links.append(Link(self._places[self._k - 1], symbol, self._product()))
        return Arithmetic(first.at, first, links) if links else first

    def _product(self) -> Syntax:
        first, kinds = self._factor(), self._kinds
        links: list[Link] = []
        while True:
            k = self._k
            if (symbol := kinds[k]) in _PRODUCTS:
                self._k += 1
                if symbol == "%" and kinds[k - 1] == "number" and kinds[k + 1] in ("+", "-"):
                    self.doubts.append((self._places[k], _PERCENT))
            elif symbol not in _OPERAND_STARTS or not self._at_implied_product():
                return Arithmetic(first.at, first, links) if links else first
            elif links and links[-1].symbol in _DIVISIONS:
                raise self._error(
                    "A product after a division has two readings. Write (1/2)*x or 1/(2*x)."
                )
            else:
                symbol = "*"
            links.append(Link(self._places[k], symbol, self._factor()))

    def _at_implied_product(self) -> bool:
        """As in 2x, 3(x - 1), (a + b)(a - b) and x²y."""
        return (
            self._kinds[self._k] in _OPERAND_STARTS
            and self._kinds[self._k - 1] in ("number", ")", "raised")
            and self._texts[self._k] not in KEYWORDS
            and not (self._is_word("not") and self._is_word("in", 1))
        )

    def _factor(self) -> Syntax:
        if self._depth >= self._nesting:
            raise _TooDeep(
                self._places[self._k],
                f"This is nested more than {self._nesting} deep. Move inner parts to definitions.",
            )
        kinds, k, negative = self._kinds, self._k, False
        at = self._places[k]
        while (kind := kinds[k]) == "-" or kind == "+":
            negative ^= kind == "-"
            k += 1
        self._k = k + 1
        self._depth += 1
        value: Syntax
        if kind == "number":
            value = Number(self._places[k], float(self._texts[k]))
        else:
            if kind == "name" or kind == "builtin":
                value = Name(self._places[k], self._texts[k], kind == "builtin")
                if kinds[k + 1] == "(":
                    value = self._call(value, None)
            else:
                value = self._primary(k)
            while (kind := kinds[self._k]) == "[" or kind == "member":
                value = self._element(value) if kind == "[" else self._member(value)
        if (kind := kinds[self._k]) == "^" or kind == "raised":
            if negative and self._in_sheet:
                self.doubts.append((at, _IN_A_SHEET["sign"]))
            value = self._power(value)
        self._depth -= 1
        return Negation(at, value) if negative else value

    def _power(self, base: Syntax) -> Syntax:
        k, at = self._k, self._places[self._k]
        self._k += 1
        if self._kinds[k] == "raised":
            return Arithmetic(base.at, base, [Link(at, "^", Number(at, float(self._texts[k])))])
        exponent = self._factor()
        if self._at_implied_product():
            raise self._error("A product after ^ has two readings. Write a^2*x or a^(2*x).")
        if self._in_sheet and isinstance(exponent, Arithmetic) and self._is_tower(k):
            self.doubts.append((at, _IN_A_SHEET["tower"]))
        return Arithmetic(base.at, base, [Link(at, "^", exponent)])

    def _is_tower(self, k: int) -> bool:
        """Whether the exponent just read has a `^` of its own outside all brackets."""
        depth = 0
        for kind in self._kinds[k + 1 : self._k]:
            depth += (kind in _CLOSING) - (kind in (")", "]"))
            if kind == "^" and not depth:
                return True
        return False

    def _primary(self, k: int) -> Syntax:
        kind, text, at = self._kinds[k], self._texts[k], self._places[k]
        if kind == "label":
            return Label(at, text)
        if kind not in _CLOSING:
            found = "The expression ends" if kind == "end" else f"'{text}' stands"
            advice = _BARS if kind == "|" else _PERCENT if self._kinds[k - 1] == "%" else ""
            detail = f"{found} where a number or a name should be. {advice}"
            raise ExpressionError(at, detail.rstrip())
        # (0,5) is likelier to be a decimal than a pair, except where a list is expected.
        may_list = kind == "[" or k == self._tuple_may_start
        items, commas = list[tuple[Syntax, int]](), list[int]()
        while not items or self._kinds[self._k] != _CLOSING[kind]:
            self._tuple_may_start = self._k if kind == "[" else -1
            item = self._generator()
            items.append((item, self._last_group[1] if item is self._last_group[0] else 0))
            if not (may_list and self._accept(",")):
                break
            commas.append(self._k - 1)
        self._close(k)
        first, depth = items[0]
        if not commas and not (kind == "[" and isinstance(first, Listing)):
            # Square brackets round one item only group it, unless it proves to be a list's row.
            self._last_group = first, depth + (kind == "[" and not isinstance(first, Generator))
            return first
        if kind == "(" and self._kinds[self._k] not in (")", "]", ",", "name", "end"):
            self._k = commas[0]
            raise self._unexpected()
        return Listing(at, [_listed(item, depth) for item, depth in items])

    def _as_list(self, item: Syntax) -> Syntax:
        """What was just read, where only a list makes sense: there [3] is a list of one."""
        return _listed(item, self._last_group[1]) if item is self._last_group[0] else item

    def _element(self, array: Syntax) -> Syntax:
        brackets = []
        while self._accept("["):
            opening, indices = self._k - 1, list[Syntax]()
            if self._kinds[self._k] == "]":
                raise self._error("Put an index between the brackets.")
            while not indices or self._accept(","):
                at = self._places[self._k]
                first = None if self._kinds[self._k] == ":" else self._generator()
                is_slice = first is None or self._kinds[self._k] == ":"
                indices.append(self._slice(at, first) if is_slice or not first else first)
            self._close(opening)
            brackets.append(indices)
        return Element(array.at, array, brackets)

    def _slice(self, at: int, start: Syntax | None) -> Slice:
        limits = [start]
        while len(limits) < 3:
            is_given = self._accept(":") and self._kinds[self._k] not in (":", ",", "]", "end")
            limits.append(self._sum() if is_given else None)
        return Slice(at, limits)

    def _member(self, owner: Syntax) -> Syntax:
        name = Name(self._places[self._k], self._texts[self._k], True)
        self._k += 1
        if self._kinds[self._k] == "(":
            return self._call(name, owner)
        return Member(name.at, owner, name.text)

    def _call(self, name: Name, owner: Syntax | None) -> Syntax:
        opening, word = self._k, name.text.lower()
        in_sheet = not name.builtin and (self._in_sheet or name.text.isupper())
        call = Call(name.at, name, [], {}, owner, in_sheet)
        self._k += 1
        more = self._kinds[self._k] != ")"
        while more:
            k = self._k
            is_keyword = self._texts[k + 1] == "=" and self._kinds[k : k + 2] == ("name", "==")
            is_keyword = is_keyword and word not in _TAKE_CONDITIONS
            self._tuple_may_start = self._k = k + 2 * is_keyword
            if not is_keyword:
                argument = self._generator()
                call.arguments.append(self._as_list(argument) if word in _TAKE_LISTS else argument)
            elif self._texts[k] in call.keywords:
                raise self._error(f"'{self._texts[k][:40]}' is given twice. Remove one.")
            else:
                call.keywords[self._texts[k]] = self._generator()
            more = self._accept(",")
        self._close(opening)
        count = len(call.arguments)
        if self._in_sheet and in_sheet and (word, count) in (("log", 1), ("atan2", 2)):
            self.doubts.append((name.at, _IN_A_SHEET[word]))
        if word == "implies" and owner is None:
            if count != 2:
                raise ExpressionError(name.at, "Write implies(a, b), of two conditions.")
            return Logic(name.at, "if", call.arguments)
        if word not in _LOGIC or owner is not None:
            return call
        if not count or (_LOGIC[word] == "not" and count > 1):
            raise ExpressionError(name.at, "Write AND(a, b), OR(a, b) or NOT(a), of conditions.")
        return Logic(name.at, _LOGIC[word], call.arguments)

    def _close(self, opening: int) -> None:
        closing, found = _CLOSING[self._kinds[opening]], self._kinds[self._k]
        if found == closing:
            self._k += 1
        elif found in ("end", ")", "]"):
            raise ExpressionError(
                self._places[opening],
                f"This '{self._kinds[opening]}' is never closed. Add a '{closing}'.",
            )
        else:
            raise self._unexpected()

    def _unexpected(self) -> ExpressionError:
        kind, text = self._kinds[self._k], self._texts[self._k]
        if kind == "," and self._kinds[self._k - 1] == "number":
            advice = DECIMAL_COMMA
        elif kind == ",":
            advice = "Give one expression here, and each constraint on its own."
        elif kind in (")", "]"):
            advice = "It closes no bracket: remove it, or add the opening one."
        elif RULE_WORDS.get(text) in ("then", "else"):
            advice = "Write a rule as: if x > 0 then y == 1 else y == 0."
        elif self._k and self._word(-1) == "if":
            advice = "Put brackets round an 'if … then … else …' that is part of a formula."
        elif kind == ":":
            advice = "It belongs in a slice, such as x[1:]. Name a constraint with its 'name'."
        else:
            advice = "Put an operator such as * or + before it."
        return self._error(f"'{text[:40]}' is not expected here. {advice}")


def _ifs_with_a_then(kinds: tuple[str, ...], texts: tuple[str, ...]) -> set[int]:
    """The position of each `if` that a `then` follows, inside the same brackets."""
    found, waiting = set[int](), [list[int]()]
    for k, kind in enumerate(kinds):
        word = RULE_WORDS.get(texts[k]) if kind == "name" else kind
        if word in _CLOSING:
            waiting.append([])
        elif word in (")", "]") and len(waiting) > 1:
            waiting.pop()
        elif word == "if":
            waiting[-1].append(k)
        elif word == "then":
            found.update(waiting[-1])
            waiting[-1].clear()
        elif word == "implies" or (word == "," and RULE_WORDS.get(texts[k + 1]) != "then"):
            waiting[-1].clear()
    return found


def _joined(word: str, tests: list[Syntax]) -> Syntax:
    return tests[0] if len(tests) == 1 else Logic(tests[1].at, word, tests)


def _listed(item: Syntax, depth: int) -> Syntax:
    for _ in range(depth):
        item = Listing(item.at, [item])
    return item
