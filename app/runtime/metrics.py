"""Prometheus metrics. Counters are this process's own; gauges come from the store, and cover all workers."""

from collections.abc import Callable, Iterator
from functools import cache

import sqlalchemy as sa
from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from fbmserve.caching import Cache
from fbmserve.store import catalog, jobs, runs, space
from fbmserve.store.database import Database


class Metrics(Collector):
    def __init__(self, database: Database, memory: Cache) -> None:
        self._database, self._memory = database, memory
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

        def counter(name: str, help: str, *labels: str) -> Counter:
            return Counter(name, help, labels, namespace="fbmserve", registry=self.registry)

        self.requests = cache(counter("requests", "Requests answered.", "status").labels)
        self.sent_bytes = counter("sent_bytes", "Bytes of response bodies.")
        hits = counter("hits", "Answers found in memory, and matrices found in the store.", "source")
        self.memory_hits, self.store_hits = hits.labels("memory"), hits.labels("store")
        self.misses = counter("misses", "Matrices that a request had to wait for.")
        self.damaged = counter("damaged", "Matrices found damaged, and queued for repair.")

    def gauge(self, name: str, help: str, read: Callable[[], float]) -> None:
        Gauge(name, help, namespace="fbmserve", registry=self.registry).set_function(read)

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("fbmserve_cache_bytes", "Bytes in the memory cache.", self._memory.size)
        try:
            stored = list(self._from_store())
        except sa.exc.SQLAlchemyError:
            stored = []
        yield GaugeMetricFamily("fbmserve_database_up", "Whether the database answers.", bool(stored))
        yield from stored

    def _from_store(self) -> Iterator[Metric]:
        with self._database.read() as connection:
            by_state = {row[0]: row[1:] for row in jobs.statistics(connection)}
            yield GaugeMetricFamily("fbmserve_store_bytes", "Bytes of matrices.", space.used(connection))
            yield GaugeMetricFamily(
                "fbmserve_oldest_running_job_seconds",
                "For how long the oldest running job has run, or 0.",
                jobs.oldest_running_seconds(self._database, connection),
            )
        yield GaugeMetricFamily("fbmserve_matrices", "Stored matrices.", catalog.listing(self._database)[1])
        yield GaugeMetricFamily("fbmserve_workers", "Live workers.", len(runs.live_workers(self._database)))
        families = (
            ("fbmserve_jobs", "Jobs on record. Those queued and running are the queue."),
            ("fbmserve_job_seconds", "The total running time of the ended jobs on record."),
            ("fbmserve_longest_job_seconds", "The longest running time among them."),
        )
        for place, (name, help) in enumerate(families):
            family = GaugeMetricFamily(name, help, labels=["state"])
            for state in jobs.STATES:
                family.add_metric([state], by_state.get(state, (0, 0, 0))[place] or 0)
            yield family
