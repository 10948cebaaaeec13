"""A Redis that fails over, refuses, forgets or is cut off, under a real API and worker."""

import signal

import pytest

from benchmarks.deployment import Cluster, RedisServer, delete_everything, eventually
from benchmarks.relay import Relay
from tests.app.samples import bowl, endless, job_when, solve, submit, when_finished, when_running
from worker.store.inspection import concerns

CARELESS = ["--save", "", "--maxmemory-policy", "allkeys-lru", "--repl-diskless-sync-delay", 0]
ORDINARY_USER = [
    "--user",
    "cpso",
    "on",
    ">pw",
    "~cpso:*",
    "~_kombu.*",
    "+@all",
    "-@dangerous",
    "+info",
]


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    """All of it goes through a relay, as a user with no channels, to a Redis that is set up ill."""
    folder = tmp_path_factory.mktemp("redis-faults")
    redis = RedisServer(folder, CARELESS + ORDINARY_USER)
    with Relay(redis.url) as relay:
        env = {"CPSO_REDIS_URL": relay.url.replace("//", "//cpso:pw@"), "CPSO_LEASE_SECONDS": 3}
        with Cluster(folder, env, redis) as cluster:
            cluster.relay = relay
            cluster.add_worker()
            cluster.wait_until("/readyz")
            yield cluster


@pytest.fixture
def cluster(deployment):
    """The deployment, ready, without the jobs of other tests, and with nothing to do."""
    deployment.wait_until("/readyz")
    delete_everything(deployment.http)
    wait_until_idle(deployment)
    return deployment


def wait_until_idle(cluster):
    """Until the worker's two processes, for jobs and for trials, both wait for a message."""
    eventually(lambda: cluster.redis.client.info("clients")["blocked_clients"] >= 2)


def is_not_ready_because(http, words):
    return eventually(lambda: words in http.get("/readyz").json().get("detail", ""))


def record(path):
    kind, record_id = path.split("/")[2:]
    return f"cpso:{'job' if kind == 'jobs' else 'study'}:{record_id}"


def test_both_roles_warn_of_eviction_persistence_and_channels(cluster):
    for program in (cluster.api, *cluster.workers):
        eventually(lambda program=program: "&cpso:endings" in program.log())
        assert "noeviction" in program.log()
        assert "appendonly" in program.log()


def test_a_sound_redis_raises_no_concern_and_an_old_one_does(service):
    assert "check Redis's settings" not in service.log()
    assert list(concerns({})) == []
    old, lax = concerns({"redis_version": "6.2.14", "aof_enabled": 1, "appendfsync": "everysec"})
    assert ("Redis 7 or later" in old, "everysec" in lax) == (True, True)


def test_a_user_without_channels_sees_a_study_end_and_become_due_to_expire(cluster):
    study = cluster.http.post("/v1/studies?wait=60", json=bowl() | {"runs": 3}).json()
    assert (study["status"], study["finished_jobs"]) == ("completed", 3)
    assert cluster.redis.client.zscore("cpso:finished", f"study {study['id']}")


def test_a_command_that_is_denied_stops_a_change_before_it_starts(cluster):
    http, redis = cluster.http, cluster.redis.client
    path = submit(http, endless())
    when_running(http, path)
    redis.execute_command("ACL", "SETUSER", "cpso", "-unlink")
    try:
        keys = set(redis.keys("cpso:owner:*"))
        assert http.delete(path).status_code == 503
        assert is_not_ready_because(http, "rights")
        assert http.get(path).json()["status"] == "running"
        assert set(redis.keys("cpso:owner:*")) == keys
    finally:
        redis.execute_command("ACL", "SETUSER", "cpso", "+unlink")
    assert http.delete(path).status_code == 204


@pytest.mark.parametrize(
    ("setting", "words"), [("maxmemory", "full"), ("min-replicas-to-write", "cannot save")]
)
def test_a_redis_that_takes_no_work_is_not_ready_but_can_be_read(cluster, setting, words):
    http, redis = cluster.http, cluster.redis.client
    job = solve(http, bowl())
    redis.config_set("maxmemory-policy", "noeviction", setting, 1)
    try:
        assert is_not_ready_because(http, words)
        assert http.get(f"/v1/jobs/{job['id']}").json() == job
    finally:
        redis.config_set(setting, 0)


def test_missing_records_are_skipped_and_logged(cluster):
    http, redis = cluster.http, cluster.redis.client
    stored, finished = cluster.metric("cpso_stored_bytes"), solve(http, bowl())["id"]
    running, queued, behind = submit(http, endless()), submit(http, bowl()), submit(http, bowl())
    holed, lost = (http.post("/v1/studies", json=bowl() | {"runs": 2}).json() for _ in "ab")
    when_running(http, running)
    redis.set(record(queued), "another program's")
    redis.delete(f"cpso:job:{holed['rows'][0]['job_ids'][0]}", f"cpso:study:{lost['id']}")
    redis.delete(f"cpso:job:{finished}", record(running))

    assert when_finished(http, behind)["status"] == "completed"
    study = when_finished(http, f"/v1/studies/{holed['id']}")
    assert (study["status"], study["rows"][0]["completed_runs"]) == ("failed", 1)
    orphans = [f"/v1/jobs/{job_id}" for job_id in lost["rows"][0]["job_ids"]]
    assert all("lost this job's study" in when_finished(http, path)["error"] for path in orphans)
    assert finished not in http.get("/v1/jobs").raise_for_status().text
    for gone in (finished, running, queued, lost["id"]):
        eventually(
            lambda gone=gone: any(
                "missing" in event["event"] and gone[-32:] in event.values()
                for event in cluster.workers[0].events()
            )
        )
    for path in (behind, f"/v1/studies/{holed['id']}", *orphans):
        assert http.delete(path).status_code == 204
    assert cluster.metric("cpso_records_missing_total") == 5
    assert cluster.metric("cpso_stored_bytes") == stored
    assert cluster.metric("cpso_queue_depth") == cluster.metric('cpso_jobs{status="running"}') == 0


def test_a_free_solver_that_takes_no_job_is_not_ready(cluster):
    solve(cluster.http, bowl())
    solver = cluster.workers[0].solver()
    wait_until_idle(cluster)
    solver.send_signal(signal.SIGSTOP)
    try:
        path = submit(cluster.http, bowl())
        assert is_not_ready_because(cluster.http, "do not start them")
    finally:
        solver.send_signal(signal.SIGCONT)
    assert when_finished(cluster.http, path)["status"] == "completed"
    cluster.wait_until("/readyz")


def test_connections_that_are_dropped_silently_are_replaced(cluster):
    http = cluster.http
    cluster.relay.forget_connections()
    assert http.get("/v1/jobs").status_code == 503
    path = submit(http, bowl())
    # Left to its defaults, Celery finds out after 51 s.
    assert job_when(http, path, lambda job: job["finished_at"], 40)["status"] == "completed"


def test_after_a_failover_every_process_finds_the_new_primary(cluster, tmp_path):
    http, old = cluster.http, cluster.redis
    new = RedisServer(tmp_path, CARELESS + ORDINARY_USER)
    try:
        new.client.replicaof(*cluster.relay.target)
        path = submit(http, endless())
        when_running(http, path)
        eventually(lambda: new.client.hget(record(path), "status") == b"running")
        new.client.replicaof("NO", "ONE")
        cluster.relay.point_at(new.url)
        # Demoted, but with no data from its successor: what it would answer is stale.
        new.client.execute_command("ACL", "SETUSER", "default", "-psync", "-sync")
        old.client.replicaof(*cluster.relay.target)
        new.client.hset(record(path), "error", "only the new primary has this")

        assert http.get(path).json()["error"] == "only the new primary has this"
        assert http.post(f"{path}/cancel").json()["status"] == "cancelled"
        assert solve(http, bowl())["status"] == "completed"
        assert http.get("/readyz").status_code == 200
    finally:
        old.client.replicaof("NO", "ONE")
        cluster.relay.point_at(old.url)
        new.kill()
