"""A solver process: a Celery worker that solves one job at a time."""

import gc
import logging
import secrets
import signal
import time

from cpso.engine.driver import warm_up
from worker.attempt import Attempt
from worker.celery_app import TAKE_JOBS, create_celery
from worker.config import Config
from worker.logs import configure_logging
from worker.processes import die_with_parent
from worker.slot import Slot
from worker.store.errors import StoreUnavailable
from worker.store.worker_store import Claim, WorkerStore

log = logging.getLogger(__name__)


def run_solver(config: Config, slot: Slot, supervisor: int) -> None:
    """Returns when the connection to Redis is lost. The supervisor then starts a new solver."""
    die_with_parent(supervisor)
    configure_logging(config)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the supervisor too
    signal.signal(signal.SIGTERM, lambda *_: setattr(slot, "retiring", True))
    try:
        warm_up()
    except Exception:  # only the jobs that need the broken part should fail, each with its reason
        log.exception("could not warm up")
    gc.freeze()  # a full collection over the loaded libraries would stall a short job
    store = WorkerStore(config)
    _wait_for(store)

    def take_jobs() -> None:
        try:
            while claim := _claim(store, slot):
                Attempt(claim, slot, store, config).carry_out()
        except StoreUnavailable:
            log.debug("could not take a job")
        except Exception:
            log.exception("could not take a job")
        finally:
            slot.deadline = slot.token = 0

    app = create_celery(config.store_url)
    app.task(name=TAKE_JOBS)(take_jobs)
    app.set_current()
    worker = app.WorkController(
        pool_cls="solo",
        concurrency=1,
        without_gossip=True,
        without_heartbeat=True,
        without_mingle=True,
        ready_callback=lambda _: setattr(slot, "ready", True),
    )
    worker.start()
    log.warning("solver lost its connection to Redis; CPSO_LOG_LEVEL=debug shows how")


def _wait_for(store: WorkerStore) -> None:
    while True:
        try:
            store.ping()
            return
        except StoreUnavailable:
            time.sleep(0.25)


def _claim(store: WorkerStore, slot: Slot) -> Claim | None:
    # The token is shown first, so that the supervisor knows of any job that this process may hold.
    slot.deadline = 0
    slot.token = secrets.randbits(62) + 1
    claim = None if slot.retiring else store.claim(slot.token)
    if claim:
        slot.job_id = claim.job_id.encode()
    return claim
