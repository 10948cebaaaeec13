"""What cannot be honoured is named, and a damaged file is never taken for a model."""

import pytest

from benchmarks.nl import fuzz
from benchmarks.nl.writer import FORMS, Sum, nl_file
from cpso import InvalidProblem
from cpso.formats.nl.translation import translate
from cpso.schema.limits import Limits


def sample(form="text", objective="o41 v0"):
    rows = [Sum("o2 v0 v1", {0: 0, 1: 1.5}, upper=3)]
    return nl_file([(0, 1), (0, 2)], [Sum(objective, {1: 2.25})], rows, form=form)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b"C0\n", b"F0 1 -1 gsl_gamma\nC0\n", "imported function 'gsl_gamma'"),
        (b"r\n1 3\n", b"r\n5 1 2\n", "complementarity"),
        (b"\n 1 1\n", b"\n 1 1 1 0 0 0\n", "complementarity"),
        (b"C0\n", b"S0 2 sosno\n0 1\n1 1\nC0\n", "SOS constraints"),
        (b" 2 1 1 0 0\n", b" 2 1 1 0 0 1\n", "logical constraints"),
        (b"o41\n", b"o74\n", "alldiff"),
        (b"o41\n", b"o99\n", "Line 16: There is no operator 99"),
        (b"v1\n", b"v2\n", "Line 14: There is no variable 2"),
        (b"v1\n", b"nnan\n", "nan is not a finite number"),
        (b"1 1.5\n", b"1 1,5\n", "'1 1,5' stands in place of"),
        (b"1 1.5\n", b"-1 1.5\n", "has a variable -1"),
        (b"C0\n", b"C0\nn1\nC0\n", "given twice"),
        (b"C0\n", b"C1\n", "no place for segment C1"),
        (b"o41\n", b"o54\n2000000000\n", "cannot have 2,000,000,000 operands"),
        (b"o41\n", b"o64\n3\nn1\nn2\nn1\nn0\nn1\n", "out of order"),
        (b"J0 2\n", b"J0 2000000000\n", "2,000,000,000 lines should follow"),
        (b" 2 1 1 0 0\n", b" 99999999999 1 1 0 0\n", "over the limit of 250,000"),
        (b" 2 1 1 0 0\n", b" 2 400000 1 0 0\n", "announces more than"),
        (b" 2 2 2\n", b" 3 2 2\n", "do not add up"),
        (b"g3", b"var x;", "not an .nl file"),
    ],
)
def test_the_refusal_names_the_cause(old, new, words):
    assert sample().count(old) == 1
    with pytest.raises(InvalidProblem, match=words):
        translate(sample().replace(old, new))


def test_suffixes_and_duals_that_are_only_hints_change_nothing():
    hints = b"S0 1 priority\n0 5\nS5 1 scaling_factor\n0 0.5\nd1\n0 2.5\nC0\n"
    assert translate(sample().replace(b"C0\n", hints)).document == translate(sample()).document


@pytest.mark.parametrize("form", FORMS)
def test_a_file_cut_off_anywhere_is_refused(form):
    data = sample(form)
    for length in range(1, len(data)):
        with pytest.raises(InvalidProblem, match="cut off"):
            translate(data[:length])


def test_one_of_several_objectives_must_be_picked():
    data = nl_file([(0, 1)], [Sum("o41 v0"), Sum("o46 v0", maximize=True)])
    with pytest.raises(InvalidProblem, match="2 objectives"):
        translate(data)
    with pytest.raises(InvalidProblem, match="no objective 3"):
        translate(data, objective=3)
    assert translate(data, objective=2).document["maximize"] == "cos(x1)"
    assert not {"minimize", "maximize"} & translate(data, objective=0).document.keys()


def test_too_much_text_is_refused_in_the_terms_of_the_model():
    with pytest.raises(InvalidProblem, match="named expressions"):
        translate(sample(), limits=Limits(expression_length=10))


def test_damaged_files_are_read_or_refused():
    """`python -m benchmarks.nl.fuzz` is the longer run."""
    outcomes, _ = fuzz.fuzz(fuzz.samples(), cases=1000, seed=1)
    assert min(outcomes["read"], outcomes["refused"]) > 20
