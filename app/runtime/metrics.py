"""Prometheus metrics. Some add up the API processes of this host. The others come from the store, and cover all."""

import time
from collections.abc import Iterator
from functools import partial

import sqlalchemy as sa
from prometheus_client import ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from fbmserve.app.runtime.ledger import STATUSES, Ledger
from fbmserve.store import catalog, jobs, runs, space
from fbmserve.store.database import Database

# With the label, if any, that tells their columns of the ledger apart.
_COUNTERS = (
    ("requests", "Requests answered.", "status", STATUSES),
    ("sent_bytes", "Bytes of response bodies.", None, ["sent_bytes"]),
    (
        "hits",
        "Answers found in memory, and matrices found in the store.",
        "source",
        ["memory", "store"],
    ),
    ("misses", "Matrices that a request had to wait for.", None, ["misses"]),
    ("damaged", "Matrices found damaged, and queued for repair.", None, ["damaged"]),
)
_GAUGES = (
    ("work_bytes", "Bytes reserved for requests in flight.", "reserved"),
    ("waiting_for_memory", "Requests that wait for their share.", "waiting"),
    ("cache_bytes", "Bytes in the memory cache.", "cache_bytes"),
)


class Metrics(Collector):
    def __init__(self, database: Database, ledger: Ledger) -> None:
        self._database, self._ledger, self._created = database, ledger, time.time()

    def collect(self) -> Iterator[Metric]:
        for name, help, label, columns in _COUNTERS:
            counter = CounterMetricFamily(f"fbmserve_{name}", help, labels=[label] if label else [])
            for column in columns:
                if (total := self._ledger.total(column)) or label != "status":
                    counter.add_metric([str(column)] if label else [], total, self._created)
            yield counter
        yield from (
            GaugeMetricFamily(f"fbmserve_{name}", help, self._ledger.total(each))
            for name, help, each in _GAUGES
        )
        yield from self._of_processes()
        try:
            stored = list(self._from_store())
        except sa.exc.SQLAlchemyError:
            stored = []
        yield GaugeMetricFamily(
            "fbmserve_database_up", "Whether the database answers.", bool(stored)
        )
        yield from stored

    def _of_processes(self) -> Iterator[Metric]:
        found = (
            ProcessCollector(pid=partial(int, pid), registry=None).collect()
            for pid in self._ledger.each("pid")
        )
        for first, *others in zip(*filter(None, map(list, found)), strict=False):
            values = [each.samples[0].value for each in (first, *others)]
            first.samples[0] = first.samples[0]._replace(
                value=(min if "start_time" in first.name else sum)(values)
            )
            yield first

    def _from_store(self) -> Iterator[Metric]:
        with self._database.read() as connection:
            by_state = {row[0]: row[1:] for row in jobs.statistics(connection)}
            yield GaugeMetricFamily(
                "fbmserve_store_bytes", "Bytes of matrices.", space.used(connection)
            )
            yield GaugeMetricFamily(
                "fbmserve_oldest_running_job_seconds",
                "For how long the oldest running job has run, or 0.",
                jobs.oldest_running_seconds(self._database, connection),
            )
        yield GaugeMetricFamily(
            "fbmserve_matrices", "Stored matrices.", catalog.listing(self._database)[1]
        )
        yield GaugeMetricFamily(
            "fbmserve_workers", "Live workers.", len(runs.live_workers(self._database))
        )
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
