"""Prometheus metrics: this process's requests, and the whole store's jobs."""

from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from kyp_worker import JobStore, StoreError

# Of what `generate_latest` writes. The library's own name for it differs between its releases.
MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# A caller can make up methods, and each label's value is kept for ever.
METHODS = frozenset({"GET", "HEAD", "POST", "DELETE"})


class Metrics:
    """The metrics of one API process."""

    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self._requests = Histogram(
            "kyp_request_seconds",
            "Time until a response starts.",
            ["method", "route", "status"],
            registry=self._registry,
        )

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        """Count a request."""
        method = method if method in METHODS else "other"
        self._requests.labels(method, route, status).observe(seconds)

    def report(self, store: JobStore) -> bytes:
        """The text that Prometheus scrapes."""
        return generate_latest(self._registry) + generate_latest(_StoreCollector(store))


@dataclass
class _StoreCollector:
    store: JobStore

    def collect(self) -> Iterator[Metric]:
        try:
            metrics = list(self._read())
        except StoreError:
            metrics = []
        yield GaugeMetricFamily("kyp_store_up", "Whether Redis answers.", bool(metrics))
        yield from metrics

    def _read(self) -> Iterator[Metric]:
        counts = self.store.counts()
        yield GaugeMetricFamily("kyp_workers", "Ready workers.", len(self.store.workers()))
        yield GaugeMetricFamily("kyp_jobs_queued", "Jobs waiting.", self.store.size("queued"))
        yield GaugeMetricFamily("kyp_jobs_running", "Jobs running.", self.store.size("running"))
        yield CounterMetricFamily("kyp_jobs_accepted", "Jobs stored.", counts.get("accepted", 0))
        yield CounterMetricFamily(
            "kyp_attempts_lost", "Attempts whose worker or solver died.", counts.get("lost", 0)
        )
        ended = CounterMetricFamily("kyp_jobs_ended", "Jobs ended.", labels=["state"])
        for state in ("finished", "failed", "cancelled"):
            ended.add_metric([state], counts.get(state, 0))
        yield ended
