"""The Prometheus metrics, which are collected anew for each scrape.

Those about requests and processes come from the ledger, and add up the API processes of this host.
Those about matrices, jobs and workers come from the store, and so cover all hosts.
"""

from collections.abc import Iterator
from functools import partial

import sqlalchemy as sa
from prometheus_client import ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from fbmserve.app.runtime.ledger import STATUSES, Ledger
from fbmserve.store import catalog, jobs, runs, space
from fbmserve.store.database import Database

# The name and the help of each gauge by state, in the order of the columns of `jobs.statistics`.
_JOB_GAUGES = (
    ("jobs", "Jobs on record. Those queued and running are the queue."),
    ("job_seconds", "The total running time of the ended jobs on record."),
    ("longest_job_seconds", "The longest running time among them."),
)


class Metrics(Collector):
    """The collector behind /metrics. It queries the database, so call it from a thread."""

    def __init__(self, database: Database, ledger: Ledger) -> None:
        self._database = database
        self._ledger = ledger

    def collect(self) -> Iterator[Metric]:
        yield from self._request_counters()
        yield from self._memory_gauges()
        yield from self._process_metrics()
        try:
            store_gauges = list(self._store_gauges())
        except sa.exc.SQLAlchemyError:
            store_gauges = []
        yield _gauge("database_up", "Whether the database answers.", bool(store_gauges))
        yield from store_gauges

    def _request_counters(self) -> Iterator[Metric]:
        seen_statuses = [status for status in STATUSES if self._ledger.total(status)]
        yield self._labelled_counter("requests", "Requests answered.", "status", seen_statuses)
        yield self._counter("sent_bytes", "Bytes of response bodies.")
        hits_help = "Answers found in memory, and matrices found in the store."
        yield self._labelled_counter("hits", hits_help, "source", ["memory", "store"])
        yield self._counter("misses", "Matrices that a request had to wait for.")
        yield self._counter("damaged", "Matrices found damaged, and queued for repair.")

    def _counter(self, name: str, help: str) -> Metric:
        """Return a counter for the ledger's column of the same name."""
        total = self._ledger.total(name)
        return CounterMetricFamily(f"fbmserve_{name}", help, total, created=self._ledger.created)

    def _labelled_counter(
        self, name: str, help: str, label: str, columns: list[str] | list[int]
    ) -> Metric:
        """Return a counter whose label takes the names of these columns of the ledger."""
        counter = CounterMetricFamily(f"fbmserve_{name}", help, labels=[label])
        for column in columns:
            counter.add_metric([str(column)], self._ledger.total(column), self._ledger.created)
        return counter

    def _memory_gauges(self) -> Iterator[Metric]:
        total = self._ledger.total
        yield _gauge("work_bytes", "Bytes reserved for requests in flight.", total("reserved"))
        yield _gauge("waiting_for_memory", "Requests that wait for their share.", total("waiting"))
        yield _gauge("cache_bytes", "Bytes in the memory cache.", total("cache_bytes"))

    def _process_metrics(self) -> Iterator[Metric]:
        """Yield Prometheus's standard `process_` metrics, as if the API processes were one."""
        metrics_by_process = []
        for pid in self._ledger.column("pid"):
            collector = ProcessCollector(pid=partial(int, pid), registry=None)
            metrics = list(collector.collect())
            if metrics:  # a process that has died, or has not yet started, has none
                metrics_by_process.append(metrics)

        for same_metrics in zip(*metrics_by_process, strict=False):
            values = [metric.samples[0].value for metric in same_metrics]
            combined = same_metrics[0]
            value = min(values) if "start_time" in combined.name else sum(values)
            combined.samples[0] = combined.samples[0]._replace(value=value)
            yield combined

    def _store_gauges(self) -> Iterator[Metric]:
        """Yield the gauges that need the database, or raise SQLAlchemyError."""
        database = self._database
        with database.read() as connection:
            statistics_by_state = {row[0]: row[1:] for row in jobs.statistics(connection)}
            store_bytes = space.used(connection)
            oldest_seconds = jobs.oldest_running_seconds(database, connection)
        _, matrix_count = catalog.listing(database)

        yield _gauge("store_bytes", "Bytes of matrices.", store_bytes)
        oldest_help = "For how long the oldest running job has run, or 0."
        yield _gauge("oldest_running_job_seconds", oldest_help, oldest_seconds)
        yield _gauge("matrices", "Stored matrices.", matrix_count)
        yield _gauge("workers", "Live workers.", len(runs.live_workers(database)))
        for index, (name, help) in enumerate(_JOB_GAUGES):
            gauge = GaugeMetricFamily(f"fbmserve_{name}", help, labels=["state"])
            for state in jobs.STATES:
                statistics = statistics_by_state.get(state)
                value = statistics[index] if statistics else None
                gauge.add_metric([state], value or 0)
            yield gauge


def _gauge(name: str, help: str, value: float) -> Metric:
    return GaugeMetricFamily(f"fbmserve_{name}", help, value)
