"""`cpso serve` on a damaged or full disk, in a container's limits, and behind a proxy."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from benchmarks.deployment import CPSO, Service, eventually
from tests.app.samples import bowl, refusal, solve

pytestmark = pytest.mark.server

# Its own mounts: a small disk, and the limits of a container with 1.5 cores and 3 GB.
CONFINED = """#!/bin/sh
exec unshare --map-root-user --mount sh -ec '
  mkdir "$1/data"; mount -t tmpfs -o size=2m none "$1/data"; shift
  mount -t tmpfs none /sys/fs/cgroup; cd /sys/fs/cgroup
  echo 150000 100000 > cpu.max; echo 3000000000 > memory.max
  exec "$@"' - {folder} {cpso} "$@"
"""
ANOTHER_PROGRAMS = {
    "CELERY_CONFIG_MODULE": "shop.celeryconfig",
    "CELERY_RESULT_BACKEND": "django-db",
    "CELERY_LOADER": "shop.Loader",
    "CELERY_BROKER_WRITE_URL": "memory://",
    "CELERY_BROKER_READ_URL": "memory://",
}
HUGE = {"variables": {"x": {"shape": [249_000]}}, "minimize": "x[0]", "runs": 2000}


@pytest.fixture(scope="module")
def confined(tmp_path_factory):
    trial = [
        "unshare",
        "--map-root-user",
        "--mount",
        "mount",
        "-t",
        "tmpfs",
        "none",
        "/sys/fs/cgroup",
    ]
    if subprocess.run(["env", *trial], capture_output=True).returncode:
        pytest.skip("needs Linux, and the right to make a mount namespace")
    folder = tmp_path_factory.mktemp("confined")
    command = folder / "cpso"
    command.write_text(CONFINED.format(folder=shlex.quote(str(folder)), cpso=shlex.quote(CPSO)))
    command.chmod(0o700)
    service = Service(folder, workers=None, cpso=command)
    service.disk = Path(f"/proc/{service.process.pid}/root{service.data_dir}")
    yield service
    service.stop()


def test_slots_and_the_stores_memory_follow_a_containers_limits(confined):
    assert confined.http.get("/readyz").json()["slots"] == 1
    detail = confined.http.post("/v1/studies", json=HUGE).json()["detail"]
    assert "each key may store 1,000 MB" in detail


def test_a_full_disk_is_named_and_the_store_comes_back_once_there_is_room(confined):
    job = solve(confined.http, bowl())
    with pytest.raises(OSError, match="No space"):
        (confined.disk / "ballast").write_bytes(bytes(3_000_000))
    assert (
        confined.http.post("/v1/jobs", json=bowl() | {"minimize": "x" + " " * 9999}).status_code
        == 503
    )
    eventually(lambda: "is full. Free some space" in confined.log())
    (confined.disk / "ballast").unlink()
    eventually(lambda: confined.http.get("/readyz").is_success, 60)
    assert confined.http.get(f"/v1/jobs/{job['id']}").json() == job
    assert solve(confined.http, bowl())["status"] == "completed"


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    env = ANOTHER_PROGRAMS | {"CPSO_ROOT_PATH": "tools/cpso/", "CPSO_API_KEYS": "secret"}
    service = Service(tmp_path_factory.mktemp("proxied"), env, workers=1)
    service.http.headers["Authorization"] = "Bearer secret"
    yield service
    service.stop()


def test_another_programs_celery_settings_are_ignored(proxied):
    assert solve(proxied.http, bowl())["status"] == "completed"
    assert "Traceback" not in proxied.log()


def test_under_a_proxys_path_every_address_has_that_path_and_keys_are_still_asked_for(proxied):
    http = proxied.http
    for kind in ("jobs", "studies"):
        reply = http.post(f"/v1/{kind}?wait=60", json=bowl())
        assert reply.headers["Location"] == f"/tools/cpso/v1/{kind}/{reply.json()['id']}"
    links = re.findall(r"""["'](/[^"']+)["']""", http.get("/docs").text)
    assert "/tools/cpso/openapi.json" in links
    for link in links:
        if "oauth2" not in link:
            assert link.startswith("/tools/cpso/")
            assert http.get(link.removeprefix("/tools/cpso")).status_code == 200
    assert http.get("/openapi.json").json()["servers"] == [{"url": "/tools/cpso"}]
    assert http.get("/static/main.js").status_code == 200
    assert http.get("/v1/jobs", headers={"Authorization": ""}).status_code == 401


def test_a_tail_of_zeros_is_cut_off_and_other_damage_names_a_tool_that_works(proxied):
    job, store = solve(proxied.http, bowl()), proxied.data_dir / "store"
    proxied.stop()
    [journal] = store.glob("appendonlydir/*.incr.aof")
    sound = journal.read_bytes()

    journal.write_bytes(sound + b"not a command\r\n" * 3)
    line = refusal("serve", "--port", 0, "--data-dir", proxied.data_dir, CPSO_LOG_LEVEL="error")
    assert "is damaged" in line
    repair = shlex.split(re.search("`(.*)`", line)[1])
    subprocess.run(repair, input=b"y\n", check=True, capture_output=True)
    assert journal.read_bytes() == sound

    torn = sound + b"*1\r\n$5\r\nMULTI\r\n*4\r\n$4\r\nHS" + bytes(100_000)
    journal.write_bytes(torn)
    proxied.start()
    assert proxied.http.get(f"/v1/jobs/{job['id']}").json() == job
    [copy] = [event["copy"] for event in proxied.events() if "tail of zeros" in event["event"]]
    assert Path(copy).read_bytes() == torn
