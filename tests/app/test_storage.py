"""What one key may store, and how large things are read."""

import pytest

import cpso
from app.backend.footprint import reserve_for
from benchmarks.deployment import Cluster, http_client
from cpso.examples import load_examples
from cpso.lowering.checking import check
from cpso.schema.studies import Study
from tests.app.samples import bowl, endless, faults, solve, submit
from worker.config import Config
from worker.store.records import result_fields

QUICK = {"method": "cpso", "generations": 2, "population": 2, "seed": 1}
LONG = "a" * 100_000
GOALS = [{"minimize": "x[0]"}, {"maximize": "x[0] + x[1]"}]


def wide(variables, **more):
    declared = {"x": {"shape": [variables], "lower": -1, "upper": 1}}
    return {"variables": declared, "minimize": "x[0]", "settings": QUICK} | more


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two keys on a Redis of 90 MB, of which each may fill a third."""
    with Cluster(tmp_path_factory.mktemp("storage"), {"CPSO_API_KEYS": "a,b"}) as running:
        running.redis.client.config_set("maxmemory", 90_000_000)
        running.alice, running.bob = (http_client(running.url, key) for key in "ab")
        running.add_worker()
        running.wait_until("/readyz")
        yield running


@pytest.mark.parametrize(
    ("route", "body", "words"),
    [
        ("studies", wide(249_000, runs=2000), "each key may store 30 MB"),
        (
            "studies",
            wide(1, runs=400, parameters={LONG: 1}, constraints=[f"x[0] <= {LONG}"]),
            "30 MB",
        ),
        (
            "studies",
            {"variables": {LONG: [0, 1]}, "minimize": LONG, "runs": 400, "settings": QUICK},
            "30 MB",
        ),
        ("jobs", wide(20_000, minimize=None, objectives=GOALS, settings={"points": 100}), "30 MB"),
        ("jobs", wide(100_000, minimize=None, objectives=GOALS, settings={}), "fewer points"),
    ],
)
def test_a_small_request_with_huge_results_is_refused(cluster, route, body, words):
    assert words in faults(cluster.alice.post(f"/v1/{route}", json=body))[""]


def test_a_key_that_is_out_of_room_is_told_how_to_make_some_and_stops_no_other(cluster):
    alice, large = cluster.alice, wide(100_000, runs=8)
    blocker = submit(alice, endless())
    first = alice.post("/v1/studies", json=large).raise_for_status().headers["Location"]
    refused = alice.post("/v1/studies", json=large)
    assert refused.status_code == 429
    assert "of your 30 MB in use. Delete jobs and studies" in refused.json()["detail"]
    bobs = cluster.bob.post("/v1/studies", json=large).raise_for_status().headers["Location"]
    cluster.bob.delete(bobs)

    alice.post(f"{first}/cancel")
    second = alice.post("/v1/studies", json=large).raise_for_status().headers["Location"]
    for path in (first, second, blocker):
        alice.delete(path)
    assert cluster.metric("cpso_stored_bytes") == 0


@pytest.mark.parametrize("problem", [bowl(generations=1200, population=60), wide(20_000)])
def test_a_finished_job_counts_for_about_what_it_takes(cluster, problem):
    redis, job = cluster.redis.client, solve(cluster.alice, problem)
    taken = sum(redis.memory_usage(key, samples=0) for key in redis.keys(f"*{job['id']}*"))
    assert cluster.metric("cpso_stored_bytes_max") == pytest.approx(taken, rel=0.3)
    assert reserve_for(check(problem), Config(), in_study=False) > 0.8 * taken
    cluster.alice.delete(f"/v1/jobs/{job['id']}")


LABELLED = {
    "sets": {"sites": [f"{i}{'é' * 150}" for i in range(600)]},
    "variables": {"x": {"over": ["sites"], "lower": 0, "upper": 1}},
    "definitions": {"share[s]": "x[s] / 3 for s in sites"},
    "minimize": "sum(share)",
    "constraints": ["x[s] >= 1/7 for s in sites"],
}


@pytest.mark.parametrize("problem", [LABELLED, *(example.problem for example in load_examples())])
def test_a_result_fits_in_what_is_reserved_for_it(problem):
    problem = problem | {"settings": {"generations": 2, "seed": 1, "prove": False}}
    stored = sum(map(len, result_fields(cpso.solve(problem)).values()))
    assert stored < reserve_for(check(problem), Config(), in_study=True)


def test_a_study_with_large_points_is_read_from_redis_and_sent_in_parts(cluster):
    http, redis = cluster.alice, cluster.redis.client
    vary = {"settings": {"seed": list(range(10))}}
    with cpso.Client(cluster.url, "a") as client:
        study = client.wait_study(client.submit_study(wide(50_000), vary=vary), points=False)
        assert [row.x for row in study.rows] == [None] * 10
        assert client.cancel_study(study, points=False) == study
        last_point = client.job(study.rows[-1].best_job_id).result.x

    with redis.monitor() as monitor:
        reply = http.get(f"/v1/studies/{study.id}")
        redis.echo("read")
        points_in_a_script = [0]
        while (command := monitor.next_command()["command"]) != "ECHO read":
            if command.startswith("EVALSHA"):
                points_in_a_script.append(0)
            points_in_a_script[-1] += command.startswith("HMGET") and command.endswith(" x")
    assert (sum(points_in_a_script), max(points_in_a_script)) == (10, 3)
    assert reply.headers["Transfer-Encoding"] == "chunked"
    assert Study.model_validate_json(reply.content).rows[-1].x == last_point
    http.delete(f"/v1/studies/{study.id}")
