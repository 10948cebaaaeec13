"""Keys, limits, and what other sites' pages can do."""

import json

import pytest

from benchmarks.deployment import Service, http_client
from tests.app.samples import bowl, endless, faults, solve, submit, when_running

pytestmark = pytest.mark.server

KEYS = ("alices-secret", "bobs-secret")


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    env = {
        "CPSO_API_KEYS": " , ".join(KEYS),
        "CPSO_METRICS_KEY": "scraper",
        "CPSO_MAX_BODY_MB": 0.01,
        "CPSO_MAX_NESTING": 20,
        "CPSO_MAX_QUEUED_JOBS": 2,
        "CPSO_MAX_STORED_MB": 5,
        "CPSO_MAX_TIME_LIMIT": 30,
        "CPSO_LOG_LEVEL": "debug",
    }
    running = Service(tmp_path_factory.mktemp("shared"), env, workers=1)
    running.alice, running.bob = (http_client(running.url, key) for key in KEYS)
    yield running
    running.stop()


@pytest.mark.parametrize(
    "header", ["", "Bearer", "Bearer wrong", "Basic alices-secret", b"Bearer \xe9"]
)
def test_a_request_without_a_known_key_is_refused(shared, header):
    reply = shared.http.get("/v1/examples", headers={"Authorization": header} if header else {})
    assert (reply.status_code, reply.headers["WWW-Authenticate"]) == (401, "Bearer")


def test_health_and_docs_need_no_key_and_metrics_their_own(shared):
    for path in ("/healthz", "/readyz", "/docs", "/openapi.json"):
        assert shared.http.get(path).status_code == 200
    assert shared.alice.get("/metrics").status_code == 401
    assert "cpso_workers 1.0" in http_client(shared.url, "scraper").get("/metrics").text


@pytest.mark.parametrize(
    ("kind", "parts"),
    [("jobs", ["/progress", "/events", "/problem", "/swarm", "/landscape"]), ("studies", [])],
)
def test_anothers_work_looks_like_none(shared, kind, parts):
    path = shared.alice.post(f"/v1/{kind}?wait=30", json=bowl()).headers["Location"]
    requests = [("GET", part) for part in ("", "?wait=5", *parts)]
    for method, part in [*requests, ("POST", "/cancel"), ("DELETE", "")]:
        real = shared.bob.request(method, path + part)
        unknown = shared.bob.request(method, f"/v1/{kind}/{'0' * 32}{part}")
        assert (real.status_code, real.text) == (404, unknown.text)
    assert path.rpartition("/")[2] not in shared.bob.get(f"/v1/{kind}").text
    assert shared.alice.get(path).json()["status"] == "completed"


def test_idempotency_keys_belong_to_one_api_key(shared):
    once = {"Idempotency-Key": "1"}
    replies = [
        client.post("/v1/jobs?wait=30", json=bowl(seed=seed), headers=once)
        for seed, client in enumerate([shared.alice, shared.bob])
    ]
    assert [reply.json()["settings"]["seed"] for reply in replies] == [0, 1]


def test_a_full_queue_refuses_only_its_owner(shared):
    long = endless(time_limit=30)
    paths = [submit(shared.alice, long)]
    when_running(shared.alice, paths[0])
    paths += [submit(shared.alice, long) for _ in range(2)]
    refused = shared.alice.post("/v1/jobs", json=long)
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "5")
    bobs = submit(shared.bob, bowl())
    for path in reversed(paths):
        shared.alice.delete(path)
    assert shared.bob.get(f"{bobs}?wait=30").json()["status"] == "completed"


def test_a_quota_that_is_set_replaces_the_share_of_redis(shared):
    wide = {"variables": {"x": {"shape": [249_000]}}, "minimize": "x[0]"}
    assert "each key may store 5.00 MB" in faults(shared.alice.post("/v1/jobs", json=wide))[""]


def test_a_large_body_is_refused_with_or_without_its_length(shared):
    body = json.dumps(bowl()).encode() + b" " * 10_000
    for content in (body, iter([body])):
        reply = shared.alice.post("/v1/jobs", content=content)
        assert (reply.status_code, "CPSO_MAX_BODY_MB" in reply.text) == (413, True)


def test_nesting_and_time_are_limited(shared):
    deep = bowl() | {"minimize": "(" * 30 + "x" + ")" * 30}
    assert "/minimize" in faults(shared.alice.post("/v1/jobs", json=deep))
    assert "at most 20" in shared.alice.post("/v1/jobs", content="[" * 21 + "]" * 21).text
    long = shared.alice.post("/v1/jobs", json=bowl(time_limit=31))
    assert "30" in faults(long)["/settings/time_limit"]
    assert solve(shared.alice, bowl())["settings"]["time_limit"] == 30


def test_a_request_that_takes_too_long_to_check_is_refused_and_the_next_is_served(start_service):
    service = start_service(CPSO_MAX_CHECK_SECONDS=4)
    slow = bowl() | {"minimize": " + ".join(f"{i}.5*x" for i in range(20_000))}
    study = slow | {"vary": {"parameters": {"floor": list(range(2000))}}}
    assert "took over 4 s" in faults(service.http.post("/v1/studies", json=study))[""]
    assert solve(service.http, bowl())["status"] == "completed"


def test_logs_name_the_job_and_neither_they_nor_the_store_hold_a_key(shared):
    job = solve(shared.alice, bowl() | {"name": 'a\n{"time": forged'})
    told = {event["event"] for event in shared.events() if event.get("job") == job["id"]}
    assert {"job accepted", "job started"} <= told
    stored = b"".join(path.read_bytes() for path in shared.data_dir.rglob("*.aof"))
    assert job["id"].encode() in stored
    for key in KEYS:
        assert key not in shared.log()
        assert key.encode() not in stored


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:3000"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ({"Host": "127.0.0.1.rebound.example"}, 403),
        ({"Host": "[oops"}, 403),
        ({"Host": "LocalHost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Host": "[::1]:8000", "Origin": "http://[::1]:8000"}, 200),
    ],
)
def test_without_keys_only_our_own_pages_get_in(service, headers, status):
    assert service.http.get("/v1/jobs", headers=headers).status_code == status
    assert service.http.post("/v1/jobs?wait=30", json=bowl(), headers=headers).status_code == status
