"""The typed client of a CPSO service."""

import math
import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any, Literal, Self, TypeVar
from urllib.parse import quote

from cpso.client.evaluator import LEASE, Evaluator
from cpso.client.transport import ServiceError, Transport
from cpso.formats.tables.sources import with_tables_read
from cpso.schema.errors import refusal
from cpso.schema.jobs import Job, JobList, JobSummary, ProgressPage, Status, Submission, Validation
from cpso.schema.problem import Problem
from cpso.schema.result import Evaluation, Progress, Result
from cpso.schema.studies import Study, StudyList, StudySummary
from cpso.schema.trials import (
    DEFAULT_LEASE,
    FinishedTrial,
    Trial,
    TrialBatch,
    TrialPage,
    shortened_error,
)
from cpso.trials.calls import Evaluate

AnyProblem = Problem | Mapping[str, Any]
Constraints = Literal["all"] | None
"""With "all", a result lists every constraint, where a long list is otherwise cut short."""
_Work = TypeVar("_Work", Job, Study)
_Page = TypeVar("_Page", JobList, StudyList)

_LONG_POLL = 20.0  # seconds; under the idle timeout of common proxies
_PROGRESS_POLL = 0.2


class JobFailed(ServiceError):
    """The job ended without a result. `job` is how it was left."""

    def __init__(self, job: Job) -> None:
        reason = job.error or "It was stopped before it started. Submit it again."
        super().__init__(f"Job {job.id} ended as {job.status}. {reason}")
        self.job = job

    def __reduce__(self) -> tuple[type[Self], tuple[Job]]:
        return type(self), (self.job,)


class Client:
    """Talks to the service at `url`. One client may be shared between threads.

    `api_key` defaults to the environment's CPSO_API_KEY. A request that meets an outage or a
    full queue is repeated for `retry_for` seconds, and a repeat never makes a second job.
    Methods raise InvalidProblem for a fault in the problem, and ServiceError for any other.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        api_key: str | None = None,
        *,
        timeout: float = 70.0,
        retry_for: float = 30.0,
    ) -> None:
        key = os.environ.get("CPSO_API_KEY") if api_key is None else api_key
        self._transport = Transport(url, key, timeout, retry_for)

    @property
    def url(self) -> str:
        return self._transport.url

    def close(self) -> None:
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def solve(
        self,
        problem: AnyProblem,
        *,
        evaluate: Evaluate | None = None,
        workers: int | Executor = 1,
        idempotency_key: str | None = None,
        constraints: Constraints = None,
    ) -> Result:
        """Submit, and wait for the result. Ctrl-C cancels the job too.

        For a problem with `outputs`, this process evaluates the trials, as `work` does.
        """
        document = _extended(problem)
        if evaluate is not None and not document.get("outputs"):
            raise refusal("'evaluate' is for a problem with outputs. Declare them here.", "outputs")
        job = self._create(Job, "/v1/jobs", document, idempotency_key, None)
        try:
            if evaluate is not None:
                self.work(job, evaluate, workers=workers)
            job = self.wait(job, constraints=constraints)
        except ServiceError:
            raise  # the job runs on, and its id is in the list of jobs
        except BaseException:
            with suppress(ServiceError):
                self.cancel(job)
            raise
        return result_of(job)

    def validate(self, problem: AnyProblem) -> Validation:
        """The model's size and warnings. Queues nothing."""
        return self._transport.read(Validation, "POST", "/v1/validate", document=_extended(problem))

    def evaluate(self, problem: AnyProblem, x: Mapping[str, Any]) -> Evaluation:
        """The objective and every constraint at the point `x`."""
        document = _extended(problem, x=x)
        return self._transport.read(Evaluation, "POST", "/v1/evaluate", document=document)

    def submit(
        self, problem: AnyProblem, *, idempotency_key: str | None = None, webhook: str | None = None
    ) -> Job:
        """Queue a job. Give a key of your own to get the same job after your program restarts.

        The service posts to the URL `webhook` when the job ends.
        """
        return self._create(Job, "/v1/jobs", _extended(problem), idempotency_key, webhook)

    def job(
        self, job: JobSummary | str, *, wait: float = 0, constraints: Constraints = None
    ) -> Job:
        """The job with its best point so far, after up to `wait` seconds (60 at most)."""
        return self._transport.read(
            Job, "GET", _path("jobs", job), wait=wait, constraints=constraints
        )

    def wait(
        self,
        job: JobSummary | str,
        timeout: float | None = None,
        *,
        constraints: Constraints = None,
    ) -> Job:
        """The job once it has ended. After `timeout` seconds: TimeoutError, and it runs on."""
        ended = _until_finished(lambda wait: self.job(job, wait=wait), timeout)
        if constraints and ended.result and ended.result.is_abridged:
            return self.job(job, constraints=constraints)
        return ended

    def progress(self, job: JobSummary | str) -> Iterator[Progress]:
        """Each progress entry from the first on, as it is made, until the job ends."""
        path, after = _path("jobs", job) + "/progress", 0
        while True:
            page = self._transport.read(ProgressPage, "GET", path, after=after)
            yield from page.entries
            if page.status.finished:
                return
            after = page.next
            time.sleep(_PROGRESS_POLL)

    def ask(
        self,
        job: JobSummary | str,
        count: int = 1,
        *,
        lease: float = DEFAULT_LEASE,
        wait: float = 0,
        idempotency_key: str | None = None,
    ) -> TrialBatch:
        """Lease up to `count` trials for `lease` seconds, waiting up to `wait` for the first.

        If there are none, ask again, unless the batch's `status` is final.
        """
        path, key = _path("jobs", job) + "/trials", idempotency_key or uuid.uuid4().hex
        return self._transport.read(
            TrialBatch, "POST", path, idempotency_key=key, count=count, lease=lease, wait=wait
        )

    def tell(
        self,
        job: JobSummary | str,
        trial: Trial | int,
        outputs: Any = None,
        *,
        error: str | None = None,
    ) -> None:
        """Give the trial's outputs by name, or the `error` that prevented them.

        A ServiceError with the status 409 says that the trial or its job had ended already.
        """
        document = {"outputs": outputs, "error": error and shortened_error(error)}
        self._transport.send("PUT", _trial_path(job, trial), document=document)

    def renew(
        self,
        job: JobSummary | str,
        trial: Trial | int,
        lease: float = DEFAULT_LEASE,
        *,
        retry: bool = True,
    ) -> Trial:
        """Keep the trial for `lease` seconds from now. With 0, hand it back."""
        path = _trial_path(job, trial) + "/renew"
        return self._transport.read(Trial, "POST", path, retry=retry, lease=lease)

    def trials(self, job: JobSummary | str, after: int = 0) -> Iterator[FinishedTrial]:
        """The trials that have ended so far, in that order, leaving out the first `after`."""
        while True:
            page = self._transport.read(
                TrialPage, "GET", _path("jobs", job) + "/trials", after=after
            )
            yield from page.trials
            if not page.more:
                return
            after = page.next

    def work(
        self,
        job: JobSummary | str,
        evaluate: Evaluate,
        *,
        workers: int | Executor = 1,
        lease: float = LEASE,
    ) -> Job:
        """Evaluate the job's trials until it ends, renewing their leases, and give the job.

        `evaluate` and `workers` are as in `cpso.solve`. Ctrl-C hands the running trials back,
        and leaves the job to other evaluators.
        """
        Evaluator(self, job if isinstance(job, str) else job.id, evaluate, workers, lease).run()
        return self.job(job)

    def problem(self, job: JobSummary | str) -> Problem:
        """The job's request as accepted, with its seed."""
        return self._transport.read(Problem, "GET", _path("jobs", job) + "/problem")

    def cancel(self, job: JobSummary | str, *, constraints: Constraints = None) -> Job:
        """Stop the job, and give it as it ended, with its best point."""
        path = _path("jobs", job) + "/cancel"
        stopping = self._transport.read(Job, "POST", path, constraints=constraints)
        return stopping if stopping.status.finished else self.wait(job, constraints=constraints)

    def delete(self, job: JobSummary | str) -> None:
        self._transport.send("DELETE", _path("jobs", job))

    def jobs(self, status: Status | str | None = None) -> Iterator[JobSummary]:
        """All your jobs, newest first. Pages are fetched as you go."""
        for page in self._pages(JobList, "/v1/jobs", status):
            yield from page.jobs

    def submit_study(
        self,
        problem: AnyProblem,
        *,
        runs: int | None = None,
        vary: Mapping[str, Mapping[str, Any]] | None = None,
        idempotency_key: str | None = None,
        webhook: str | None = None,
    ) -> Study:
        """Queue `runs` seeds of each combination in `vary`: {"settings": …, "parameters": …}."""
        document = _extended(problem, runs=runs, vary=vary)
        return self._create(Study, "/v1/studies", document, idempotency_key, webhook)

    def study(self, study: StudySummary | str, *, wait: float = 0, points: bool = True) -> Study:
        """The study with its rows so far, after up to `wait` seconds (60 at most).

        Without `points`, no row has its `x`, which is most of a large model's study.
        """
        return self._transport.read(Study, "GET", _path("studies", study), wait=wait, points=points)

    def wait_study(
        self, study: StudySummary | str, timeout: float | None = None, *, points: bool = True
    ) -> Study:
        """The study once it has ended. Its points are fetched only then."""
        ended = _until_finished(lambda wait: self.study(study, wait=wait, points=False), timeout)
        return self.study(study) if points else ended

    def cancel_study(self, study: StudySummary | str, *, points: bool = True) -> Study:
        self._transport.send("POST", _path("studies", study) + "/cancel", points=False)
        return self.wait_study(study, points=points)

    def delete_study(self, study: StudySummary | str) -> None:
        self._transport.send("DELETE", _path("studies", study))

    def studies(self, status: Status | str | None = None) -> Iterator[StudySummary]:
        for page in self._pages(StudyList, "/v1/studies", status):
            yield from page.studies

    def _pages(self, kind: type[_Page], path: str, status: Status | str | None) -> Iterator[_Page]:
        cursor: str | None = ""
        while cursor is not None:
            page = self._transport.read(kind, "GET", path, status=status, cursor=cursor)
            yield page
            cursor = page.next

    def _create(
        self, kind: type[_Work], path: str, document: Any, key: str | None, webhook: str | None
    ) -> _Work:
        key = key or uuid.uuid4().hex
        return self._transport.read(
            kind, "POST", path, document=document, idempotency_key=key, webhook=webhook
        )


def result_of(job: Job) -> Result:
    """The result of a job that has ended."""
    if job.status == Status.FAILED or job.result is None:
        raise JobFailed(job)
    return job.result


def _path(collection: str, work: Submission | str) -> str:
    identifier = work if isinstance(work, str) else work.id
    if not identifier.strip("."):
        raise ValueError("The id is empty. Give the one that the submission returned.")
    return f"/v1/{collection}/{quote(identifier, safe='')}"


def _trial_path(job: JobSummary | str, trial: Trial | int) -> str:
    return f"{_path('jobs', job)}/trials/{trial.id if isinstance(trial, Trial) else int(trial)}"


def _extended(problem: AnyProblem, **fields: Any) -> dict[str, Any]:
    """As a document, with its files and data frames read on this side."""
    problem = with_tables_read(problem)
    document = problem.to_document() if isinstance(problem, Problem) else problem
    return {**document, **{name: value for name, value in fields.items() if value is not None}}


def _until_finished(read: Callable[[float], _Work], timeout: float | None) -> _Work:
    deadline = math.inf if timeout is None else time.monotonic() + timeout
    while True:
        work = read(min(max(deadline - time.monotonic(), 0), _LONG_POLL))
        if work.status.finished:
            return work
        if time.monotonic() >= deadline:
            raise TimeoutError(f"{work.id} is still {work.status}. Wait again, or cancel it.")
