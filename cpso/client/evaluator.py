"""Evaluates a job's trials in this process: asks, calls a function, renews the lease, and tells."""

import threading
import time
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

from cpso.client.transport import ServiceError
from cpso.schema.errors import InvalidProblem
from cpso.schema.trials import Trial
from cpso.trials.calls import NOT_THE_POINTS_FAULT, Evaluate, error_text, width_of, with_arrays

if TYPE_CHECKING:
    from cpso.client.client import Client

T = TypeVar("T")

LEASE = 60.0
"""Seconds. It is short, so that the trials of an evaluator that dies soon go to another."""
_RENEWALS_PER_LEASE = 3  # so that one may be lost
_ASK_WAIT = 2.0  # seconds. Stopping waits this long at most for the asks that are under way
_OUTAGE_PATIENCE = 600.0  # seconds. A result may have cost hours, so it outlasts a restart
_OUTAGE_STATUSES = (None, 502, 503, 504)
_CLOSED, _OVER_QUOTA = 409, 429
_FIRST_TRIAL = 1
_FAILURES_PER_WORKER = 3  # with no success at all, so many show that the function is at fault


class Evaluator:
    """Keeps `workers` trials of one job running, until the job ends or `stop` is called.

    An exception from `evaluate` fails its trial. But a function that is simply wrong must not
    spend the job's budget. So until this evaluator has had one success, an exception at the job's
    first point is raised, and other failures are not told: if they go on, the first is raised.
    Trials that are held when it stops are handed back.
    """

    def __init__(
        self,
        client: "Client",
        job: str,
        evaluate: Evaluate,
        workers: int | Executor = 1,
        lease: float = LEASE,
    ) -> None:
        self._client, self._job, self._evaluate, self._lease = client, job, evaluate, lease
        self._executor = workers if isinstance(workers, Executor) else None
        self._width = width_of(workers) if isinstance(workers, Executor) else workers
        if self._width < 1:
            raise ValueError(f"'workers' is {workers}. Give 1 or more, or an executor.")
        self._names: list[str] = []
        self._lock = threading.Condition()
        self._stopping = threading.Lock()
        self._asks_under_way = 0
        self._held: set[int] = set()
        self._untold_failures: list[tuple[Trial, Exception]] = []
        self._has_succeeded = False
        self._stopped = threading.Event()
        self._error: BaseException | None = None

    def run(self) -> None:
        """One worker calls the function in this thread, and more call it in as many threads."""
        self._names = list(self._client.problem(self._job).outputs or ())
        threading.Thread(target=self._renew_leases, daemon=True).start()
        try:
            if self._width == 1:
                self._work()
            else:
                self._work_in_threads()
        finally:
            self.stop()

    def stop(self) -> None:
        """Asks for no more trials, and hands back those that are held. Any thread may call it."""
        self._stopped.set()
        with self._stopping:  # so that no caller returns while another is still handing back
            with self._lock:
                self._lock.wait_for(lambda: not self._asks_under_way, 2 * _ASK_WAIT)
                held, self._held = self._held, set()
            for trial in held:
                try:
                    self._client.renew(self._job, trial, lease=0, retry=False)
                except ServiceError as error:
                    if error.status in _OUTAGE_STATUSES:
                        return  # the leases will run out

    def _work_in_threads(self) -> None:
        def work() -> None:
            try:
                self._work()
            except BaseException as error:
                self._error = self._error or error
            self._stopped.set()

        for _ in range(self._width):
            threading.Thread(target=work, daemon=True).start()
        self._stopped.wait()
        if self._error:
            raise self._error

    def _work(self) -> None:
        while (trials := self._ask()) is not None:
            if not trials and self._holds_only_failures():
                self._tell_failures()  # there is no other point to test the function on
            for trial in trials:
                self._carry_out(trial)

    def _ask(self) -> list[Trial] | None:
        """Trials that are now held. None if the job has ended, or this evaluator has stopped."""
        with self._lock:
            if self._stopped.is_set():
                return None
            self._asks_under_way += 1
        try:
            key, wait = uuid.uuid4().hex, 0.0 if self._holds_only_failures() else _ASK_WAIT
            batch = self._through_outages(
                self._client.ask, self._job, lease=self._lease, wait=wait, idempotency_key=key
            )
            with self._lock:
                # One that we hold already lost its lease in an outage, and is still running here.
                trials = [trial for trial in batch.trials if trial.id not in self._held]
                self._held.update(trial.id for trial in trials)
        except ServiceError as error:
            if error.status == _OVER_QUOTA and self._held:
                self._stopped.wait(_ASK_WAIT)  # the running trials can still be told
                return []
            raise
        finally:
            with self._lock:
                self._asks_under_way -= 1
                self._lock.notify_all()
        return None if batch.status.finished or self._stopped.is_set() else trials

    def _holds_only_failures(self) -> bool:
        return 0 < len(self._untold_failures) >= len(self._held)

    def _carry_out(self, trial: Trial) -> None:
        is_first = trial.id == _FIRST_TRIAL and not self._has_succeeded
        try:
            outputs = self._outputs_at(trial)
        except NOT_THE_POINTS_FAULT:
            raise
        except Exception as error:
            return self._fail(trial, error, is_first)
        try:
            self._tell(trial, outputs=outputs)
        except InvalidProblem as error:
            return self._fail(trial, error, is_first)
        self._has_succeeded = True
        self._tell_failures()

    def _outputs_at(self, trial: Trial) -> Any:
        x, executor = with_arrays(trial.x), self._executor
        outputs = executor.submit(self._evaluate, x).result() if executor else self._evaluate(x)
        if isinstance(outputs, Mapping):  # what else it holds need not be fit for JSON
            return {name: outputs[name] for name in self._names if name in outputs}
        return outputs

    def _fail(self, trial: Trial, error: Exception, is_first: bool) -> None:
        if self._stopped.is_set():  # whatever stopped us may have ended the evaluation too
            return
        if is_first:
            raise error
        with self._lock:
            self._untold_failures.append((trial, error))
            (_, first), count = self._untold_failures[0], len(self._untold_failures)
        if self._has_succeeded:
            self._tell_failures()
        elif count >= _FAILURES_PER_WORKER * self._width:
            raise first

    def _tell_failures(self) -> None:
        with self._lock:
            failures, self._untold_failures = self._untold_failures, []
        for trial, error in failures:
            self._tell(trial, error=error_text(error))

    def _tell(self, trial: Trial, **result: Any) -> None:
        try:
            self._through_outages(self._client.tell, self._job, trial, **result)
        except ServiceError as error:
            if error.status != _CLOSED:  # another evaluator was first, or the job has ended
                raise
        with self._lock:
            self._held.discard(trial.id)

    def _renew_leases(self) -> None:
        while not self._stopped.wait(self._lease / _RENEWALS_PER_LEASE):
            with self._lock:
                held = list(self._held)
            for trial in held:
                with suppress(ServiceError):  # a late result is taken all the same
                    if not self._stopped.is_set():
                        self._client.renew(self._job, trial, self._lease)

    def _through_outages(self, request: Callable[..., T], *args: Any, **options: Any) -> T:
        deadline = time.monotonic() + _OUTAGE_PATIENCE
        while True:
            try:
                return request(*args, **options)
            except ServiceError as error:
                is_outage = error.status in _OUTAGE_STATUSES
                if not is_outage or time.monotonic() > deadline or self._stopped.wait(1):
                    raise
