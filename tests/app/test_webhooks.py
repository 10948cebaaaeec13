"""Webhooks, from a real service to receivers on loopback."""

import subprocess
import sys
from pathlib import Path

import pytest

import cpso
from app.backend.receivers import Receivers
from benchmarks.deployment import Cluster, environment, eventually
from benchmarks.receiver import SECRET, SETTINGS, Receiver
from tests.app.samples import bowl, endless, faults, job_when, submit, when_running


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    env = SETTINGS | {"CPSO_WEBHOOK_TIMEOUT_SECONDS": 600}
    with Cluster(tmp_path_factory.mktemp("webhooks"), env) as running:
        running.add_worker()
        running.wait_until("/readyz")
        yield running


@pytest.fixture
def http(cluster):
    return cluster.http


def when_webhook(http, path, status):
    return job_when(http, path, lambda job: job["webhook"]["status"] == status)


def test_a_jobs_end_is_posted_signed_and_without_its_point(cluster, http):
    with Receiver() as receiver, cpso.Client(cluster.url) as client:
        url = f"{receiver.url}?order=7&note=a%20b"
        submitted = client.submit(bowl() | {"name": "θ\r\nX: y"}, webhook=url)
        job = when_webhook(http, f"/v1/jobs/{submitted.id}", "delivered")
        listed = next(client.jobs())
    [call] = receiver.calls
    assert call.path == "/done?order=7&note=a%20b"
    summary = {name: job[name] for name in job.keys() - {"result", "warnings", "webhook"}}
    assert call.event == {"type": "job.finished", "timestamp": job["finished_at"], "data": summary}
    assert summary["verdict"] == job["result"]["verdict"]
    assert listed.webhook.model_dump(exclude={"last_attempt_at"}) == {
        "url": url,
        "status": "delivered",
        "attempts": 1,
        "next_attempt_at": None,
        "response_status": 204,
        "error": None,
    }
    assert "order=7" not in cluster.api.log()
    assert cluster.metric('cpso_webhooks_total{status="delivered"}') >= 1


def test_a_study_is_announced_once_and_its_jobs_are_not(cluster, http):
    with Receiver() as receiver, cpso.Client(cluster.url) as client:
        study = client.submit_study(bowl(), runs=3, webhook=receiver.url)
        when_webhook(http, f"/v1/studies/{study.id}", "delivered")
    [call] = receiver.calls
    assert call.event["type"] == "study.finished"
    assert (call.event["data"]["id"], call.event["data"]["finished_jobs"]) == (study.id, 3)


def test_a_cancelled_job_is_announced_and_a_deleted_one_is_not(cluster, http):
    with Receiver() as receiver:
        deleted, cancelled = (
            submit(http, endless(), params={"webhook": receiver.url}) for _ in "ab"
        )
        assert when_running(http, deleted)["webhook"]["status"] == "waiting"
        http.delete(deleted)
        http.post(f"{cancelled}/cancel")
        when_webhook(http, cancelled, "delivered")
    assert [call.event["data"]["status"] for call in receiver.calls] == ["cancelled"]


def test_a_redirect_is_not_followed_and_the_same_message_is_sent_again(http):
    answers = [307, 200]
    with Receiver(lambda _: answers.pop(0)) as receiver:
        path = submit(http, bowl(), params={"webhook": receiver.url})
        assert when_webhook(http, path, "delivered")["webhook"]["attempts"] == 2
    first, second = receiver.calls
    assert (first.path, first.event) == (second.path, second.event)
    assert first.headers["webhook-id"] == second.headers["webhook-id"]
    assert "Cookie" not in second.headers


def test_a_receiver_that_is_gone_is_not_asked_again(http):
    with Receiver(lambda _: 410) as receiver:
        path = submit(http, bowl(), params={"webhook": receiver.url})
        webhook = when_webhook(http, path, "failed")["webhook"]
    assert (webhook["attempts"], webhook["error"]) == (1, "The receiver answered 410.")


def test_a_receiver_that_hangs_holds_up_no_job_and_no_other_receiver(http):
    with Receiver(lambda _: None) as slow, Receiver() as quick:
        stuck = [submit(http, bowl(generations=1), params={"webhook": slow.url}) for _ in range(60)]
        eventually(lambda: len(slow.calls) >= 50)
        when_webhook(http, submit(http, bowl(), params={"webhook": quick.url}), "delivered")
        assert len(slow.calls) == 50
        for path in stuck:
            job = http.get(path).json()
            assert (job["status"], job["webhook"]["status"]) == ("completed", "pending")
            http.delete(path)


def test_one_idempotency_key_means_one_webhook(http):
    once = {"Idempotency-Key": "hooked"}
    with Receiver() as receiver:
        paths = {submit(http, bowl(), params={"webhook": receiver.url}, headers=once) for _ in "ab"}
        assert "/header/Idempotency-Key" in faults(http.post("/v1/jobs", json=bowl(), headers=once))
        when_webhook(http, *paths, "delivered")
    assert len(receiver.calls) == 1


def test_a_host_that_is_not_listed_is_refused_and_nothing_is_queued(service, http):
    """A plain service lists none, and this one lists 127.0.0.1 alone."""
    with Receiver() as receiver:
        by_name = receiver.url.replace("127.0.0.1", "localhost")
        for client, url in [(service.http, receiver.url), (http, by_name)]:
            for route in ("/v1/jobs", "/v1/studies"):
                reply = client.post(route, json=bowl() | {"name": "no"}, params={"webhook": url})
                assert "CPSO_WEBHOOK_HOSTS" in faults(reply)["/query/webhook"]
                assert '"name":"no"' not in client.get(route).text
    assert not receiver.calls


HOSTS = Receivers(["Hooks.Example", "tls.example:443", "::1", "[::2]:81", "bücher.example"])


@pytest.mark.parametrize(
    "url",
    [
        " HTTP://hooks.EXAMPLE:9000/a?b=c ",
        "https://tls.example/",
        "http://[::1]:5/",
        "http://[::2]:81/",
        "https://bücher.example/",
    ],
)
def test_the_list_takes_names_addresses_and_ports(url):
    assert HOSTS.check(url).is_absolute_url


@pytest.mark.parametrize(
    "url",
    [
        "hooks.example/done",
        "ftp://hooks.example/",
        "http://tls.example/",
        "http://sub.hooks.example/",
        "http://hooks.example.other.example/",
        "http://hooks.example@other.example/",
        "http://user:password@hooks.example/",
        "http://other.example/#@hooks.example",
        "http://hooks.example:99999/",
        "http://hooks.example:0/",
        "http://hooks.example/\r\nHost: other",
        "http://hooks.example/" + "a" * 2000,
        "http://[::1",
        "http://xn--/",
    ],
)
def test_the_list_refuses_what_only_looks_listed(url):
    with pytest.raises(cpso.InvalidProblem, match="/query/webhook"):
        HOSTS.check(url)


def test_the_example_receives_its_webhook(cluster):
    example = Path(__file__).parents[2] / "examples/webhook.py"
    command = [sys.executable, example, cluster.url]
    env = environment({"CPSO_WEBHOOK_SECRET": SECRET})
    assert "completed" in subprocess.check_output(command, env=env, text=True, timeout=60)


@pytest.mark.server
def test_a_delivery_outlives_kills_and_retention_and_is_given_up_in_the_end(tmp_path):
    env = SETTINGS | {"CPSO_WEBHOOK_TIMEOUT_SECONDS": 1}
    with Cluster(tmp_path, env) as cluster, Receiver(lambda _: None) as receiver:
        http = cluster.http
        cluster.wait_until("/metrics")
        path = submit(http, bowl(), params={"webhook": receiver.url})
        worker = cluster.add_worker(env={"CPSO_RETENTION_DAYS": 1e-9})
        eventually(lambda: receiver.calls, 60)
        cluster.api.kill(), cluster.redis.kill()
        cluster.redis.start()
        receiver.answer = lambda _: 204
        cluster.api.env["CPSO_WEBHOOK_RETRY_SECONDS"] = "1"
        cluster.api.start()
        eventually(lambda: receiver.calls[-1].answer == 204, 60)
        eventually(lambda: http.get(path).status_code == 404)

        worker.kill()
        with Receiver(lambda _: 500) as broken:
            path = submit(http, bowl(), params={"webhook": broken.url})
            http.post(f"{path}/cancel")
            webhook = when_webhook(http, path, "failed")["webhook"]
        assert (webhook["response_status"], webhook["next_attempt_at"]) == (500, None)
        assert not cluster.redis.client.keys("cpso:deliveries:*")
