"""Real services for the tests. Each has `url`, and `http`: an httpx client with that base URL."""

import pytest

from benchmarks.deployment import Service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One `cpso serve` with two solver slots and no keys, shared by all tests.

    Cancel any long job that you start, and expect other tests' jobs in its lists.
    """
    running = Service(tmp_path_factory.mktemp("service"))
    yield running
    running.stop()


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
