"""What a task gets from the server: matrices from the store, a share of the memory, and threads."""

import platform
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from typing import Any, TypeVar

import numpy as np

from fbmserve.app.runtime import supply, threads
from fbmserve.app.runtime.service import Call
from fbmserve.limits import Limits
from fbmserve.native import loader
from fbmserve.numerics import Array
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.store import tiles
from fbmserve.store.catalog import Record
from fbmserve.store.database import Database
from fbmserve.tasks.task import Matrix

T = TypeVar("T")


class ServerHost:
    """The `Host` of one request. `tasks/task.py` describes its methods.

    It waits for missing matrices until `wait` seconds after the request's arrival.
    """

    def __init__(self, call: Call, wait: float) -> None:
        self._call = call
        self._wait = wait
        self.limits: Limits = call.service.settings
        self.cache = call.service.cache
        self.work_bytes: int = call.service.settings.work_bytes
        # The ids of the task's matrices, which must not be evicted while its answer is sent.
        self.used: set[int] = set()

    async def reserve(self, purpose: str, size: int) -> None:
        await self._call.memory.hold(purpose, size)

    async def matrices(self, specs: Iterable[Spec]) -> dict[Spec, Matrix]:
        records = await supply.obtain(self._call, specs, self._wait)
        self.used.update(record.id for record in records.values())
        database = self._call.service.database
        return {spec: _StoredMatrix(database, record) for spec, record in records.items()}

    async def compute(self, work: Callable[[], T], key: Hashable = None, slow: bool = False) -> T:
        pool = threads.BULK if slow else threads.pool_for(self._call.memory)
        start = partial(threads.run, work, pool=pool)
        if key:
            return await self._call.service.flights.share(key, start)
        return await start()


@dataclass
class _StoredMatrix:
    """A `Matrix` whose tiles are read from the store as they are needed."""

    database: Database
    record: Record

    def __post_init__(self) -> None:
        self.fingerprint = self.record.fingerprint
        self.copy: Hashable = self.record.parts
        self.resident_bytes = 0

    @property
    def errors(self) -> Array:
        errors = self.record.errors
        assert errors is not None
        return errors

    def read(self, rows: range, columns: range) -> Any:
        return tiles.read(self.database, self.record, rows, columns)

    def bands(self, rows: range, columns: range, transposed: bool = False) -> Iterator[Any]:
        return tiles.bands(self.database, self.record, rows, columns, transposed)


@cache
def arithmetic() -> str:
    """Describe the hardware and the libraries on which the last bits of a sample depend.

    This goes into an ETag, which then matches only on servers that compute the same bits.
    """
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, which must be loaded to be seen)
    from threadpoolctl import threadpool_info

    features = np.show_config(mode="dicts").get("SIMD Extensions")
    processor = f"{platform.machine()} {loader.library().code_path} {features}"

    blas_properties = ("internal_api", "version", "architecture", "num_threads")
    blas_libraries = sorted(
        str([library.get(name) for name in blas_properties])
        for library in threadpool_info()
        if library["user_api"] == "blas"
    )
    versions = f"{platform.libc_ver()} {np.__version__} {version('scipy')}"
    return f"{processor} {versions} {blas_libraries}"
