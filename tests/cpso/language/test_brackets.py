"""Long sums and products, as programs print them."""

import random
from functools import reduce

import pytest

import cpso
from cpso.language.brackets import without_needless_brackets
from cpso.language.tokens import Lexicon

TERMS = [f"(x - {k})^2" if k % 2 else f"{k}*x" for k in range(1500)]
FACTORS = [f"(1 + x/{k})" for k in range(1000, 1300)]


@pytest.mark.parametrize(
    ("parts", "form", "flat"),
    [
        (TERMS, "({} + {})", " + "),
        (TERMS, "({} - {})", " - "),
        (TERMS, "(({}) + ({}))", " + "),
        (TERMS, "({1} + {0})", " + "),
        (FACTORS, "({}*{})", "*"),
        (FACTORS, "({1}*{0})", "*"),
        (FACTORS, "({}/{})", "/"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_bracket_round_each_partial_result_is_not_nesting(parts, form, flat):
    def value(formula):
        document = {"variables": {"x": [0, 1]}, "minimize": f"-sqrt(abs({formula}))"}
        return cpso.evaluate(document, {"x": 0.5}).objective

    assert value(reduce(form.format, parts)) == pytest.approx(value(flat.join(parts)))


def test_a_mistake_in_such_a_sum_keeps_its_place():
    formula = reduce("({} + {})".format, [*TERMS[:200], "z"]) + " <= 1"
    with pytest.raises(cpso.InvalidProblem) as error:
        cpso.solve({"variables": {"x": [0, 1]}, "constraints": [formula]})
    assert error.value.faults[0].column == formula.index("z") + 1


def test_removing_brackets_never_changes_a_value():
    rng = random.Random(1)

    def formula(depth):
        if not depth:
            return str(rng.randint(2, 9) + 0.5)
        form = rng.choice(
            [
                *("{} + {}", "{} - {}", "{} * {}", "{} / {}", "{} % {}", "-{}", "+{}", "{} < {}"),
                *("({})", "({})", "({})", "({})", "abs({})", "({})**2", "max({}, {})"),
            ]
        )
        return form.format(formula(depth - 1), formula(rng.randrange(depth)))

    shortened = 0
    for _ in range(3000):
        text = formula(6)
        tokens = without_needless_brackets(Lexicon().tokenize(text))
        shorter = " ".join(tokens.texts)
        try:
            expected = eval(text)
        except ZeroDivisionError:
            continue
        shortened += shorter.count("(") < text.count("(")
        assert eval(shorter) == pytest.approx(expected), text
    assert shortened > 1000
