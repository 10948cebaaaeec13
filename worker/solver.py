"""A solver process: a Celery worker that takes one job, or one step of a search, at a time."""

import gc
import logging
import secrets
import signal
import time
from collections.abc import Callable
from typing import TypeVar

from cpso.engine.driver import warm_up
from worker.attempt import Attempt
from worker.celery_app import TASKS, create_celery
from worker.config import Config
from worker.logs import configure_logging
from worker.processes import die_with_parent
from worker.slot import Slot
from worker.stepper import Stepper, warm_up_stepper
from worker.store.errors import StoreUnavailable
from worker.store.scripts import STEP_QUEUE
from worker.store.worker_store import Claim, Step, WorkerStore

log = logging.getLogger(__name__)

Work = TypeVar("Work", Claim, Step)


def run_solver(config: Config, queue: str, slot: Slot, supervisor: int) -> None:
    """Returns when the connection to Redis is lost. The supervisor then starts a new solver."""
    die_with_parent(supervisor)
    configure_logging(config)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the supervisor too
    signal.signal(signal.SIGTERM, lambda *_: setattr(slot, "retiring", True))
    try:
        (warm_up_stepper if queue == STEP_QUEUE else warm_up)()
    except Exception:  # only the jobs that need the broken part should fail, each with its reason
        log.exception("could not warm up")
    gc.freeze()  # a full collection over the loaded libraries would stall a short job
    store = WorkerStore(config)
    _wait_for(store)

    stepper = Stepper(slot, store, config)

    def take_work() -> None:
        try:
            if queue == STEP_QUEUE:
                while step := _claim(store.claim_step, slot):
                    stepper.carry_out(step)
            else:
                while claim := _claim(store.claim, slot):
                    Attempt(claim, slot, store, config).carry_out()
        except StoreUnavailable:
            log.debug("could not take a job")
        except Exception:
            log.exception("could not take a job")
        finally:
            slot.deadline = slot.token = 0

    app = create_celery(config.store_url, queue)
    app.task(name=TASKS[queue])(take_work)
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


def _claim(claim_with: Callable[[int], Work | None], slot: Slot) -> Work | None:
    # The token is shown first, so that the supervisor knows of any job that this process may hold.
    slot.deadline = 0
    slot.token = secrets.randbits(62) + 1
    claim = None if slot.retiring else claim_with(slot.token)
    if claim:
        slot.job_id = claim.job_id.encode()
    return claim
