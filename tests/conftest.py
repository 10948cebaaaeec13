"""What all tests share: real services, repeatable seeds, and the marker `server`.

Each service has `url`, and `http`: an httpx client with that base URL.
"""

import gc
import random
import secrets

import pytest

from benchmarks.deployment import RedisServer, Service, delete_everything
from worker.processes import use_one_thread

# There is a process of tests for each core, so the numerical libraries' own threads only collide.
use_one_thread()

SERVER_FIXTURES = {"shared_service", "start_service", "redis", "cluster", "browser"}


@pytest.hookimpl(tryfirst=True)  # before -m reads the markers
def pytest_collection_modifyitems(items):
    """Marks the users of these fixtures. A test that starts a server otherwise marks itself."""
    for item in items:
        if SERVER_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.server)


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through every library and every test


@pytest.fixture(autouse=True)
def repeatable_seeds(monkeypatch):
    """A problem without a seed draws one. In this process, each run of a test draws the same."""
    monkeypatch.setattr(secrets, "randbelow", random.Random(0).randrange)


@pytest.fixture(scope="session")
def shared_service(tmp_path_factory):
    running = Service(tmp_path_factory.mktemp("service"))
    yield running
    running.stop()


@pytest.fixture
def service(shared_service):
    """A `cpso serve` with two solver slots, no keys and no jobs. The tests share its processes."""
    yield shared_service
    delete_everything(shared_service.http)


@pytest.fixture(params=["here", pytest.param("on a service", marks=pytest.mark.server)])
def where(request):
    """The options with which a `cpso` command solves in its own process, or on the service."""
    return [] if request.param == "here" else ["--url", request.getfixturevalue("service").url]


@pytest.fixture(scope="session")
def redis(tmp_path_factory):
    """A Redis that keeps nothing on disk, with no API and no worker."""
    server = RedisServer(tmp_path_factory.mktemp("redis"), ["--save", ""])
    yield server
    server.stop()


@pytest.fixture
def start_service(tmp_path_factory):
    """Starts a `cpso serve` for one test: `start_service(CPSO_API_KEYS="a,b", workers=1)`."""
    started = []

    def start(workers=1, **env):
        started.append(Service(tmp_path_factory.mktemp("service"), env, workers))
        return started[-1]

    yield start
    for running in started:
        running.stop()
