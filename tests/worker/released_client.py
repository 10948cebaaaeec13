"""Run with the first release's `cpso` on the path: calls every method of its client."""

import sys
from itertools import islice

import cpso

url, key, release = sys.argv[1:]
assert cpso.__file__.startswith(release)

CAN = {
    "variables": {"r": [1, 20], "h": [1, 40]},
    "parameters": {"volume": 330},
    "definitions": {"lid": "pi*r^2"},
    "minimize": "2*lid + 2*pi*r*h",
    "constraints": [{"name": "holds", "expression": "lid*h >= volume"}],
}
ENDLESS = CAN | {"settings": {"method": "cpso", "generations": 10**9}}

with cpso.Client(url, key) as client:
    assert client.validate(CAN).size.variables == 2
    assert client.evaluate(CAN, {"r": 4, "h": 8}).feasible
    assert abs(client.solve(cpso.Problem(**CAN)).objective - 264.357) < 0.01
    assert not client.solve(CAN | {"constraints": ["r >= h + 30"]}).feasible
    unbounded = client.solve({"variables": {"x": [0, None]}, "maximize": "x"})
    assert unbounded.stop_reason == "unbounded"
    try:
        client.submit(CAN | {"minimize": "radius"})
        sys.exit("a bad problem was accepted")
    except cpso.InvalidProblem as error:
        assert error.faults[0].pointer == "/minimize"

    job = client.submit(ENDLESS)
    assert len(list(islice(client.progress(job), 5))) == 5
    assert client.cancel(job).result.stop_reason == "cancelled"
    client.delete(job)

    study = client.wait_study(client.submit_study(CAN, vary={"parameters": {"volume": [330, 500]}}))
    assert study.rows[0].best < study.rows[1].best
    assert set(study.rows[1].x) == {"r", "h"}
    endless = client.submit_study(ENDLESS, runs=2)
    assert client.cancel_study(endless).status == "cancelled"
    client.delete_study(endless)

    # Both what that release stored, and what today's has.
    for listed in client.jobs():
        assert client.job(listed).status == listed.status
        assert client.problem(listed).settings.seed == listed.settings["seed"]
        list(client.progress(listed))
    print(len([client.study(listed) for listed in client.studies()]), "studies")
