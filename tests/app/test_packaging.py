"""What is shipped: the wheel, and the compose file's commands."""

import re
import subprocess
import sys
import venv
from contextlib import ExitStack
from importlib.metadata import distributions
from pathlib import Path

import pytest
import yaml
from packaging.utils import canonicalize_name

from benchmarks.deployment import (
    CPSO,
    Program,
    RedisServer,
    Service,
    environment,
    eventually,
    free_port,
    http_client,
)
from benchmarks.receiver import SETTINGS, Receiver
from tests.app.samples import bowl, solve

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())


def link_pinned_packages(target):
    """Only what `make run` installs: a package that just the test tools bring must not be found."""
    pinned = set(re.findall(r"^([\w-]+)==", (ROOT / "requirements/run.txt").read_text(), re.M))
    for package in distributions():
        if canonicalize_name(package.name) in pinned:
            for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
                if not (target / top).exists():
                    (target / top).symlink_to(package.locate_file(top))


def install_wheel(folder):
    """The `cpso` command of a new environment that has the wheel, and our dependencies."""
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    [wheel] = folder.glob("*.whl")
    venv.create(folder / "env", symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", folder / "env/bin/python"]
    subprocess.run([*pip, "install", "-q", "--no-index", "--no-deps", wheel], check=True)
    link_pinned_packages(*folder.glob("env/lib/*/site-packages"))
    return folder / "env/bin/cpso"


@pytest.mark.server
def test_the_wheel_serves_beside_another_app_and_worker_and_has_all_three_ways_in(tmp_path):
    cpso = install_wheel(tmp_path)
    project = tmp_path / "project"
    for name in ("app", "worker", "anyio"):
        (project / name).mkdir(parents=True)
        (project / name / "__init__.py").write_text("raise SystemExit('the wrong package')")
    service = Service(tmp_path, workers=1, cpso=cpso, cwd=project)
    try:
        assert solve(service.http, bowl())["status"] == "completed"
        assert service.http.get("/v1/examples").json()
        assert service.http.get("/").status_code == 200
    finally:
        service.stop()

    def printed(*command):
        env = environment({"PYTHONPATH": ""})
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True)

    wing = ROOT / "examples/command"
    simulator = ["--evaluations", "10", "--", wing / "simulate.sh", "{span}", "{ribs}"]
    assert "wing: feasible" in printed(cpso, "solve", wing / "wing.json", *simulator)
    minimize = "cpso.minimize(lambda x: (x[0] - 1) ** 2 + 1, bounds=[(-5, 5)])"
    traced = f"import cpso; print({minimize}.verdict)"
    assert printed(cpso.with_name("python"), "-c", traced) == "optimal\n"


def test_the_compose_file_exposes_only_a_keyed_api_on_loopback():
    services = COMPOSE["services"]
    published = {name: service["ports"] for name, service in services.items() if "ports" in service}
    assert published == {"api": ["127.0.0.1:8000:8000"]}
    assert services["api"]["environment"]["CPSO_API_KEYS"].startswith("${CPSO_API_KEYS:?")
    assert all(COMPOSE["networks"][name]["internal"] for name in services["redis"]["networks"])
    assert "default" in services["api"]["networks"]  # the way out for webhooks


def test_the_documented_command_makes_one_key_and_keeps_it(tmp_path):
    command = (ROOT / "docker-compose.yml").read_text().splitlines()[0].removeprefix("# ")
    assert command in (ROOT / "docs/running.md").read_text("utf-8")
    kept = set()
    for _ in range(2):
        subprocess.run(command, shell=True, cwd=tmp_path, check=True)
        kept.add((tmp_path / ".env").read_text())
    [line] = kept
    assert re.fullmatch(r"CPSO_API_KEYS=[0-9a-f]{48}\n", line)


@pytest.mark.server
def test_the_compose_files_commands_and_health_checks_work(tmp_path):
    services, port = COMPOSE["services"], str(free_port())
    programs = {"cpso": CPSO, "python": sys.executable}

    def here(command):
        """The command with this test's programs and ports in place of the containers'."""
        parts = [part.replace("8000", port).replace("0.0.0.0", "127.0.0.1") for part in command]
        return [programs.get(parts[0], parts[0]), *parts[1:]]

    def healthy(name):
        command = here(services[name]["healthcheck"]["test"][1:])
        direct = environment(env | {"no_proxy": "*"})
        return subprocess.run(command, env=direct, capture_output=True).returncode == 0

    with ExitStack() as stack:
        redis = RedisServer(tmp_path, services["redis"]["command"][1:])
        stack.callback(redis.stop)
        receiver = stack.enter_context(Receiver())
        env = {"CPSO_REDIS_URL": redis.url, "CPSO_API_KEYS": "secret", **SETTINGS}
        assert not healthy("worker")
        for name in ("api", "worker"):
            its_own = {variable: env[variable] for variable in services[name]["environment"]}
            program = Program(here(services[name]["command"]), tmp_path / f"{name}.log", its_own)
            stack.callback(program.stop)
        http = http_client(f"http://127.0.0.1:{port}", "secret")
        eventually(lambda: http.get("/readyz").is_success, 90)
        assert healthy("api")
        assert healthy("worker")
        http.post("/v1/jobs", json=bowl(), params={"webhook": receiver.url})
        assert eventually(lambda: receiver.calls)[0].event["data"]["status"] == "completed"
        assert redis.client.config_get("appendfsync") == {"appendfsync": "always"}
