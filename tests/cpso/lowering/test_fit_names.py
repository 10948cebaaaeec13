"""A variable of a fit that was meant to be a column."""

import pytest

import cpso
from cpso.lowering.checking import check

CSV = "Time_s,Dose (mg),concentration,site,y\n0,5,1,a,10\n1,6,3,b,6\n2,9,4,c,4\n3,2,8,d,2"


def fit(model, *variables, **more):
    return {
        "tables": {"d": {"csv": CSV}},
        "variables": {name: [None, None] for name in ("a", "b", *variables)},
        "fit": f"y ~ {model}",
        **more,
    }


@pytest.mark.parametrize(
    ("slip", "meant"),
    [
        *((slip, "d.Time_s") for slip in ("Time", "time", "time_s", "Tmie", "Times", "Time_sec")),
        ("Time_s", "d.Time_s"),
        ("Dose", "d['Dose (mg)']"),
        ("conc", "d.concentration"),
        ("concentraton", "d.concentration"),
    ],
)
def test_a_near_miss_that_leaves_no_data_is_refused(slip, meant):
    with pytest.raises(cpso.InvalidProblem) as error:
        check(fit(f"a*exp(-b*{slip})", slip))
    (fault,) = error.value.faults
    assert (fault.pointer, fault.column) == ("/fit", 14)
    assert f"Did you mean {meant}?" in fault.detail


def test_a_near_miss_is_found_through_definitions_and_among_parameters():
    document = {
        "parameters": {"hours": [0, 1, 2], "y": [4, 2, 1]},
        "variables": {name: [None, None] for name in ("a", "b", "hour")},
        "definitions": {"decay": "exp(-b*hour)"},
        "fit": {"formula": "y ~ a*decay"},
    }
    with pytest.raises(cpso.InvalidProblem, match=r"/fit/formula, column 7.*mean hours\?"):
        check(document)


@pytest.mark.parametrize(
    ("document", "said"),
    [
        (fit("a*Time_s + b*Dose", "Dose"), "Did you mean d['Dose (mg)']?"),
        (fit("a*Time_s + b*time_s^2", "time_s"), "Did you mean d.Time_s?"),
        (fit("a*exp(-b*x)", "x"), "uses no column of the data"),
        (fit("a", constraints=["a == b"]), "such as d.Time_s, d['Dose (mg)'], d.concentration."),
    ],
)
def test_a_lesser_doubt_is_a_warning(document, said):
    (warning,) = check(document).warnings
    assert (warning.pointer, said in warning.detail) == ("/fit", True)


@pytest.mark.parametrize(
    "document",
    [
        fit("y0 + a*exp(-b*(Time_s - Time_s0)) + c + D", "y0", "Time_s0", "c", "D"),
        fit("a*concentration/(b + concentration_half)", "concentration_half"),
        fit("a*Time_s + b", definitions={"Time_s": "d.Time_s"}),
        {"parameters": {"y": [1, 2]}, "variables": {"mean_y": [0, 9]}, "fit": "y ~ mean_y"},
        {"parameters": {"y": [1, 2]}, "variables": {"Y": {"shape": [2]}}, "fit": "y ~ Y"},
    ],
)
def test_usual_names_pass(document):
    assert check(document).warnings == []
