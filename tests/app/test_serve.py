"""The `cpso` command's service roles: starting, refusing to start, restarting and stopping."""

import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.deployment import Service, eventually, is_alive
from benchmarks.receiver import SETTINGS
from tests.app.samples import bowl, endless, refusal, solve, submit, when_finished, when_running


def test_a_taken_port_is_explained(service, tmp_path):
    port = service.url.rpartition(":")[2]
    assert f"Port {port} is in use" in refusal("serve", "--port", port, "--data-dir", tmp_path)


def test_a_data_directory_in_use_is_explained(service):
    assert "Another cpso serve" in refusal("serve", "--port", 0, "--data-dir", service.data_dir)
    assert service.http.get("/readyz").status_code == 200


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "env", "words"),
    [
        (["serve", "--host", "0.0.0.0"], {}, "CPSO_API_KEYS"),
        (["api", "--host", "0.0.0.0"], {"CPSO_API_KEYS": " , "}, "CPSO_API_KEYS"),
        (["api", "--port", "0"], {}, "Set CPSO_REDIS_URL"),
        (["worker"], {"CPSO_REDIS_URL": "secret@localhost"}, "CPSO_REDIS_URL is not valid"),
        (["serve"], {"CPSO_MAX_QUEUED_JOBS": "many"}, "CPSO_MAX_QUEUED_JOBS is not valid"),
        (["api"], {"CPSO_WEBHOOK_HOSTS": "localhost"}, "needs CPSO_WEBHOOK_SECRET"),
        (["api"], {"CPSO_WEBHOOK_SECRET": "whsec_secre"}, "CPSO_WEBHOOK_SECRET is not valid"),
        (["serve", "--port", "0"], SETTINGS | {"CPSO_WEBHOOK_HOSTS": "http://a/"}, "not a host"),
        (["serve", "--port", "0", "--data-dir", __file__], {}, "Cannot keep data"),
    ],
)
def test_a_bad_start_gets_one_line(arguments, env, words):
    line = refusal(*arguments, **env)
    assert words in line
    assert "secret" not in line


def test_the_api_loads_no_solver():
    script = "import sys, app.server, app.backend.study_plan; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"scipy", "casadi", "highspy"} & set(loaded)


def test_the_request_that_it_suggests_works(service):
    [line] = [line for line in service.log().splitlines() if line.startswith("  curl")]
    _, url, _, body = shlex.split(line)
    result = service.http.post(url, content=body).json()["result"]
    assert result["objective"] == pytest.approx(2, abs=1e-4)


def test_each_part_is_restarted_and_ctrl_c_leaves_nothing(start_service):
    service = start_service()
    path = submit(service.http, endless(time_limit=3))
    when_running(service.http, path)
    for name in ("valkey", "api"):
        old = service.part(name)
        old.kill()
        eventually(lambda name=name, old=old: service.part(name) not in (old, None))
    assert when_finished(service.http, path)["status"] == "completed"
    service.part("worker").kill()
    assert solve(service.http, bowl())["status"] == "completed"

    path = submit(service.http, endless())
    when_running(service.http, path)
    family = service.family()
    with ThreadPoolExecutor(1) as pool, service.http.stream("GET", f"{path}/events") as events:
        waiting = pool.submit(service.http.get, f"{path}?wait=60")
        eventually(lambda: waiting.running() and service.http.get(path))
        service.process.send_signal(signal.SIGINT)
        assert b"event: end" not in events.read()
        assert waiting.result().json()["status"] == "queued"
    assert service.process.wait(30) == 0
    assert not any(map(is_alive, family))
    assert "Traceback" not in service.log()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends children with their parent")
@pytest.mark.server
def test_after_kill_9_a_restart_carries_on(tmp_path):
    folder = tmp_path / ("a folder whose name is too long for a socket, é " * 3)
    folder.mkdir()
    service = Service(folder, {"CPSO_LEASE_SECONDS": 3}, workers=1)
    try:
        done = solve(service.http, bowl())
        running = submit(service.http, endless())
        when_running(service.http, running)
        queued = submit(service.http, bowl())
        family = service.family()
        service.process.kill()
        service.process.wait()
        service.start()
        assert not any(map(is_alive, family))
        assert service.http.get(f"/v1/jobs/{done['id']}").json() == done
        when_running(service.http, running, attempts=2)
        assert service.http.post(f"{running}/cancel").json()["status"] == "cancelled"
        assert when_finished(service.http, queued)["result"]["x"] == done["result"]["x"]
    finally:
        service.stop()
