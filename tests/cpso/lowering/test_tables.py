"""Tables in formulas."""

import numpy as np
import pytest

import cpso
from cpso.lowering.checking import check
from cpso.schema.limits import Limits

NODES = {"csv": "id,net\n007,5\n12,-2\ndepot,-3", "key": "id"}
ARCS = {"csv": "from,to,Unit cost,open\n007,12,1,TRUE\n007,depot,2,FALSE\n12,depot,4,TRUE"}
NETWORK = {"tables": {"nodes": NODES, "arcs": ARCS}, "variables": {"flow": {"over": ["arcs"]}}}
FLOW = {"flow": [1, 10, 100]}
GAPS = "name,t,y,remark\na,0,1,\nb,1,,\nc,n/a,3,\n\nd,3,4,\n"


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("arcs['Unit cost'] @ flow + arcs.unit_cost[1] + len(arcs)", 426),
        ("sum(a.unit_cost*flow[a] for a in arcs if arcs.open[a])", 401),
        ("sum(flow[arcs.open]) + sum(flow[arcs.to == 'depot'])", 211),
        ("sum(flow*(arcs.from == '007')) + nodes.net['depot']", 8),
        ("sum(flow*nodes.net[arcs.to]) + sum(net[arcs.from[a]] for a in arcs)", -324),
        ("sum(flow[a] - flow[a - 1] for a in arcs if a > 0)", 99),
        ("sum(flow[a] for n in nodes for a in arcs if arcs.to[a] == n or n == arcs.from[a])", 222),
        ("sum(flow[a]*flow[b] for a in arcs for b in arcs if arcs.to[a] == arcs.from[b])", 100),
    ],
)
def test_value(formula, value):
    assert cpso.evaluate(NETWORK | {"minimize": formula}, FLOW).objective == value


@pytest.mark.parametrize(
    "outflow",
    ["sum(flow[a] for a in arcs if arcs.from[a] == n)", "sum(flow[arcs.from == n])"],
)
def test_a_family_over_a_table_is_named_by_its_key(outflow):
    constraints = [f"{outflow} <= nodes.net[n] for n in nodes"]
    found = cpso.evaluate(NETWORK | {"constraints": constraints}, FLOW)
    assert found.x == FLOW
    slacks = {report.name: report.slack for report in found.constraints}
    assert slacks == {"c1[007]": -6, "c1[12]": -102, "c1[depot]": -3}


@pytest.mark.parametrize("prefix", ["n", ""])
def test_a_network_takes_terms_in_proportion_to_its_arcs(prefix):
    ends = np.random.default_rng(0).integers(1, 1001, (3000, 2))
    tables = {
        "nodes": {"rows": [{"id": f"{prefix}{k}"} for k in range(1, 1001)], "key": "id"},
        "arcs": {"rows": [{"from": f"{prefix}{a}", "to": f"{prefix}{b}"} for a, b in ends]},
    }
    inflow = "sum(flow[a] for a in arcs if a >= 0 and arcs.to[a] == n) <= 0 for n in nodes"
    document = NETWORK | {"tables": tables, "constraints": [inflow]}
    check(document, Limits(terms=40 * len(ends)))  # all pairs would be 1,000 an arc
    found = cpso.evaluate(document, {"flow": np.ones(len(ends))})
    assert [-c.slack for c in found.constraints] == np.bincount(ends[:, 1], None, 1001)[1:].tolist()


def with_gaps(formula, **options):
    return {
        "tables": {"d": {"csv": GAPS, "key": "name", **options}},
        "variables": {"x": {"over": ["d"]}},
        "minimize": formula,
    }


@pytest.mark.parametrize(
    ("formula", "kept", "count"),
    [("x @ d.y", "acd", 1), ("x @ d.t + x @ d.y", "ad", 2), ("sum(x)", "abcd", 0)],
)
def test_only_rows_that_lack_a_needed_number_are_skipped(formula, kept, count):
    model = check(with_gaps(formula, skip_incomplete=True))
    assert list(model.variables.named(model.program.domain.lower)["x"]) == list(kept)
    notes = [warning.detail for warning in model.warnings]
    assert len(notes) == bool(count)
    assert all(f"Skipped {count} of 4 rows as incomplete: line 3" in note for note in notes)


def test_a_filter_may_pass_over_an_empty_cell():
    document = with_gaps("sum(x[r]*d.y[r] for r in d if d.y[r] != '')")
    assert cpso.evaluate(document, {"x": [1, 1, 1, 1]}).objective == 8


@pytest.mark.parametrize(
    ("document", "pointer", "advice"),
    [
        (with_gaps("x @ d.y"), "/minimize", "line 3, column 'y', is empty"),
        (with_gaps("x @ t"), "/minimize", "line 4, column 't', is 'n/a'"),
        (with_gaps("x @ d.remark", skip_incomplete=True), "/minimize", "line 2"),
        (with_gaps("x @ d.remarks"), "/minimize", "Did you mean 'remark'"),
        (with_gaps("x @ d.z"), "/minimize", "It has 'name', 't', 'y'"),
        (with_gaps("0", key="id"), "/tables/d/key", "no column 'id'"),
        (with_gaps("0", key="y"), "/tables/d/key", "empty in line 3"),
        (with_gaps("0", csv="name\na\nb\na"), "/tables/d/key", "line 2 and line 4"),
        (with_gaps("e", csv="name,e\na,1"), "/minimize", "d.e or np.e"),
        (with_gaps("d.y", csv="name,y,y\na,1,2"), "/minimize", "Several columns"),
        (with_gaps("y", csv=""), "/tables/d/csv", "no rows"),
        (with_gaps("y", csv=None, file="/etc/hosts"), "/tables/d/file", "'csv'"),
        (with_gaps("y", rows=[{"y": 1}]), "/tables/d", "exactly one"),
        (with_gaps("y", csv=None, rows=[{"name": "a", "y": None}]), "/minimize", "row 1"),
        (with_gaps("y", sep=";"), "/tables/d/sep", "'delimiter'"),
        (with_gaps("y", sheet="2026"), "/tables/d/sheet", "for a 'file'"),
    ],
)
def test_refusal(document, pointer, advice):
    with pytest.raises(cpso.InvalidProblem) as error:
        check(document)
    (fault,) = error.value.faults
    assert (fault.pointer, advice in fault.detail) == (pointer, True), fault


def test_the_cells_of_all_tables_count_together():
    with pytest.raises(cpso.InvalidProblem, match=r"/tables/arcs/csv.*limit"):
        check(NETWORK | {"minimize": "0"}, Limits(table_cells=17))
