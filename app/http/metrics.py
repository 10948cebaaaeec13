"""The store's counters in Prometheus's format."""

from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import TypeVar

from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

from cpso.schema.jobs import Status
from worker.store.api_store import Statistics
from worker.store.scripts import BUCKETS

Family = TypeVar("Family", CounterMetricFamily, GaugeMetricFamily)


def render_metrics(statistics: Statistics) -> bytes:
    return generate_latest(_Collector(statistics))


class _Collector:
    def __init__(self, statistics: Statistics) -> None:
        self._statistics = statistics

    def collect(self) -> Iterator[Metric]:
        gauge, counter = GaugeMetricFamily, CounterMetricFamily
        yield gauge("cpso_queue_depth", "Jobs waiting for a solver", self._count("job:queued"))
        steps = self._statistics.queued_steps
        yield gauge("cpso_step_queue_depth", "Jobs with outputs waiting for a step", steps)
        yield gauge("cpso_workers", "Live workers", self._statistics.workers)
        yield gauge("cpso_solver_slots", "Slots of the live workers", self._statistics.slots)
        yield self._by_status(gauge, "cpso_jobs", "Stored jobs", "job", Status)
        yield self._by_status(gauge, "cpso_studies", "Stored studies", "study", Status)
        endings = [status for status in Status if status.finished]
        yield self._by_status(counter, "cpso_jobs_finished", "Jobs that ended", "outcome", endings)
        yield counter("cpso_job_retries", "Jobs requeued after a loss", self._count("retries"))
        yield counter("cpso_records_missing", "Records that Redis lost", self._count("missing"))
        settled = ("delivered", "failed")
        yield self._by_status(counter, "cpso_webhooks", "Webhooks settled", "webhook", settled)
        yield self._by_status(counter, "cpso_trials", "Trials ended", "trial", ("done", "failed"))
        yield counter("cpso_trial_leases_lost", "Leases that ran out", self._count("lost_leases"))
        stored = self._statistics.stored_bytes
        yield gauge("cpso_stored_bytes", "What counts against the keys' quotas", sum(stored))
        yield gauge("cpso_stored_bytes_max", "The most that one key has", max(stored, default=0))
        yield self._histogram("wait", "From submission to the first start")
        yield self._histogram("run", "From the first start to the end")

    def _count(self, name: str) -> int:
        return self._statistics.counters.get(name, 0)

    def _by_status(
        self, kind: type[Family], name: str, meaning: str, prefix: str, statuses: Iterable[str]
    ) -> Family:
        family = kind(name, meaning, labels=["status"])
        for status in statuses:
            family.add_metric([str(status)], self._count(f"{prefix}:{status}"))
        return family

    def _histogram(self, name: str, meaning: str) -> Metric:
        counts = accumulate(self._count(f"{name}:{bound}") for bound in (*BUCKETS, "+Inf"))
        bounds = [*(str(milliseconds / 1000) for milliseconds in BUCKETS), "+Inf"]
        return HistogramMetricFamily(
            f"cpso_job_{name}_seconds",
            meaning,
            buckets=list(zip(bounds, counts, strict=True)),
            sum_value=self._count(f"{name}:sum") / 1000,
        )
