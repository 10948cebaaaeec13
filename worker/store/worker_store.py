"""The store as workers see it. A running job is named by the token of its lease."""

from dataclasses import dataclass, field
from itertools import chain
from typing import Any, Literal, NamedTuple

from pydantic_core import from_json, to_json
from redis.commands.core import Script
from redis.exceptions import RedisError

from cpso.engine.observer import Line, Update
from cpso.schema.jobs import Status
from cpso.schema.result import Result
from worker.config import Config
from worker.store import connection, scripts
from worker.store.errors import StoreUnavailable
from worker.store.records import StoredProblem, result_fields
from worker.store.trial_records import EndedTrial, read_ended_trial

Verdict = Literal["go", "stop", "refused"]


@dataclass
class History:
    """The end of a job's entries or frames: how many are stored, and those still to be sent."""

    stored: int = 0
    last_generation: int = -1
    unsent: list[bytes] = field(default_factory=list)

    @classmethod
    def from_reply(cls, length: int, last: bytes | None) -> "History":
        return cls(length, from_json(last)["generation"]) if last else cls()

    def extend(self, lines: list[Line]) -> None:
        if lines:
            # A resumed run repeats the generations after its checkpoint.
            self.unsent += [line for generation, line in lines if generation > self.last_generation]
            self.last_generation = max(self.last_generation, lines[-1][0])

    def mark_sent(self) -> None:
        self.stored += len(self.unsent)
        self.unsent.clear()


@dataclass
class News:
    """What a solver has to say and has not yet stored. It piles up while Redis is away."""

    entries: History = field(default_factory=History)
    frames: History = field(default_factory=History)
    fields: dict[str, bytes] = field(default_factory=dict)
    keeps_frames: bool = True

    def add(self, update: Update) -> None:
        self.entries.extend(update.entry_lines)
        if self.keeps_frames:
            self.frames.extend(update.frame_lines)
        self.fields["progress"] = to_json(update.progress, inf_nan_mode="null")
        if update.best is not None:
            self.set_result(update.best, update.prices)
        if update.checkpoint is not None:
            self.fields["checkpoint"] = update.checkpoint

    def set_result(self, result: Result, prices: bytes | None = None) -> None:
        self.fields |= result_fields(result) | {"prices": prices or b""}


@dataclass(frozen=True)
class Claim:
    job_id: str
    token: int
    attempt: int
    problem: StoredProblem
    checkpoint: bytes | None
    compiled: bytes | None
    """The model as the API read it, if that was slow."""
    news: News


@dataclass(frozen=True)
class Step:
    """A claim on one step of the search of a job with outputs."""

    job_id: str
    token: int
    number: int
    """How many steps have been committed. It names the state that the search must start from."""
    most_trials: int
    trial_bytes: int
    stop: Literal["cancelled", "abandoned"] | None
    ended: list[EndedTrial]
    """The trials that have ended since the last step."""
    open_trials: int
    ready: int
    """Open trials that wait for an evaluator."""
    demand: int
    """The points that evaluators wait for."""
    news: News


@dataclass(frozen=True)
class Commit:
    """What a step did, besides its news."""

    points: list[tuple[int, bytes]]
    """The id and the JSON of `x` of each new trial."""
    scores: list[bytes]
    """One for each trial that the step took in."""
    exhausted: bool
    """The search has no further point until another trial ends."""
    working_bytes: int
    ending: Status | None = None
    reason: str = ""


class Load(NamedTuple):
    """How a worker's processes are occupied."""

    slots: int
    idle: int
    """Solvers that listen for a job."""
    busy: int
    """Solvers that hold one."""
    idle_steppers: int


@dataclass(frozen=True)
class Pulse:
    """The answer to a heartbeat."""

    tokens_to_stop: set[int]
    reclaimed_jobs: list[str]
    missing_records: list[str]
    """The kind and id of each record that was found missing since the last heartbeat."""
    wake_ups: int
    step_wake_ups: int


class WorkerStore:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._lease = round(config.lease_seconds * 1000)
        self._redis = connection.connect(config.store_url)
        self._read = self._redis.register_script(scripts.READ)
        self._admit = self._redis.register_script(scripts.ADMIT)
        self._change = self._redis.register_script(scripts.CHANGE)

    def ping(self) -> None:
        self._run(self._read, "ping")

    def hosts_of_live_workers(self) -> set[str]:
        _, workers, *_ = self._run(self._read, "statistics")
        return {worker.decode().rpartition("@")[2] for worker in workers}

    def claim(self, token: int) -> Claim | None:
        """Starts the job whose turn it is. Asking again with the same token gives the same job."""
        reply = self._run(self._admit, "claim", token, self._lease)
        if reply is None:
            return None
        job_id, attempt, problem, checkpoint, compiled, entries, frames = reply
        stored = StoredProblem.from_reply(problem)
        # Frames are most of a job's size, and a study may have thousands of jobs.
        alone = stored.changes is None
        news = News(History.from_reply(*entries), History.from_reply(*frames), keeps_frames=alone)
        return Claim(job_id.decode(), token, int(attempt), stored, checkpoint, compiled, news)

    def report(
        self, token: int, news: News, ending: Status | None = None, reason: str = ""
    ) -> Verdict:
        """Stores the news and empties it. An ending of QUEUED hands the job back."""
        histories = (news.entries, news.frames)
        lines = chain.from_iterable((part.stored, b"\n".join(part.unsent)) for part in histories)
        fields = chain.from_iterable(news.fields.items())
        reply = self._run(self._change, "report", token, ending or "", reason, *lines, *fields)
        for part in histories:
            part.mark_sent()
        news.fields.clear()
        verdict: Verdict = reply.decode()
        return verdict

    def claim_step(self, token: int) -> Step | None:
        """Starts the step that has waited longest, of any job with outputs."""
        reply = self._run(self._change, "claim_step", token, self._lease)
        if reply is None:
            return None
        job_id, number, most, trial_bytes, stop, ended, open_trials, ready, demand, entries = reply
        return Step(
            job_id=job_id.decode(),
            token=token,
            number=int(number),
            most_trials=int(most),
            trial_bytes=int(trial_bytes),
            stop=stop.decode() or None,
            ended=list(map(read_ended_trial, ended)),
            open_trials=open_trials,
            ready=ready,
            demand=demand,
            news=News(History.from_reply(*entries), keeps_frames=False),
        )

    def saved_search(self, step: Step) -> tuple[StoredProblem, bytes | None] | None:
        """The job's problem and checkpoint, or None if the step is no longer the caller's."""
        reply = self._run(self._change, "saved_search", step.token)
        return reply and (StoredProblem.from_reply(reply[0]), reply[1])

    def commit_step(self, step: Step, commit: Commit) -> str:
        """Stores all that the step did, and gives up its lease.

        Says "stored", "ended" if that was the job's last step, or "refused" if the lease was lost.
        """
        points = b"\n".join(b"%d %s" % point for point in commit.points)
        entries = step.news.entries
        reply = self._run(
            *(self._change, "commit_step", step.token, points, b"\n".join(commit.scores)),
            *(int(commit.exhausted), commit.working_bytes, commit.ending or "", commit.reason),
            *(entries.stored, b"\n".join(entries.unsent)),
            *chain.from_iterable(step.news.fields.items()),
        )
        return str(reply.decode())

    def lose(self, token: int, loss: str) -> None:
        """The job's solver is dead: queue the job again, or fail it if it has had its attempts."""
        self._run(self._change, "lose", token, loss, self._config.max_attempts)

    def heartbeat(self, worker: str, load: Load, tokens: list[int]) -> Pulse:
        """Renews these leases, reclaims the expired ones, and removes jobs past their retention."""
        retention = round(self._config.retention_days * 86_400_000)
        rules = (self._lease, self._config.max_attempts, retention)
        stop, reclaimed, missing, *wake_ups = self._run(
            self._change, "heartbeat", worker, *load, *rules, *tokens
        )
        return Pulse(set(map(int, stop)), _texts(reclaimed), _texts(missing), *wake_ups)

    def leave(self, worker: str, slots: int) -> None:
        self._run(self._change, "leave", worker, slots)

    def _run(self, script: Script, *args: Any) -> Any:
        try:
            return script(args=args)
        except (RedisError, OSError) as error:
            raise StoreUnavailable.because_of(error) from error


def _texts(replies: list[bytes]) -> list[str]:
    return [reply.decode() for reply in replies]
