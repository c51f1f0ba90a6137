"""The `Host` of a task that runs in process: its memory, its cache and its matrices.

A server makes a request wait for its share of a memory budget, and takes matrices from its store.
Here a request is refused if it does not fit the free memory, and matrices are computed on the spot,
with the same checks. tasks/task.py describes the methods of `Host` and `Matrix`.
"""

import os
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import psutil

from fbmserve.caching import Cache
from fbmserve.limits import MIB, UNLIMITED
from fbmserve.numerics import Array
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.refusal import FbmError
from fbmserve.tasks.task import Matrix

ResultT = TypeVar("ResultT")

_GIB = 1024 * MIB
# A request for less is always granted, since asking the system takes longer than such a task does.
_UNCHECKED_BYTES = 32 * MIB
# While a product or an eigensystem is computed, it needs this many more matrices of its size.
_SCRATCH_MATRICES = 6


class _ControlGroup(NamedTuple):
    """Where Linux reports the memory of a container."""

    limit_file: Path
    statistics_file: Path
    usage_key: str  # the statistic that leaves out the page cache, which Linux can free

    def free_bytes(self) -> int:
        """Return the unused part of the limit. Raise OSError or ValueError if there is no limit."""
        limit = int(self.limit_file.read_text())
        words = self.statistics_file.read_text().split()
        usage = int(words[words.index(self.usage_key) + 1])
        return limit - usage


_CGROUP_V2 = Path("/sys/fs/cgroup")
_CGROUP_V1 = _CGROUP_V2 / "memory"
_CONTROL_GROUPS = (
    _ControlGroup(_CGROUP_V2 / "memory.max", _CGROUP_V2 / "memory.stat", "anon"),
    _ControlGroup(_CGROUP_V1 / "memory.limit_in_bytes", _CGROUP_V1 / "memory.stat", "total_rss"),
)


def free_memory() -> int:
    """Return the bytes that this process can still allocate, within its container's limit if any."""
    free_bytes = int(psutil.virtual_memory().available)
    for group in _CONTROL_GROUPS:
        with suppress(OSError, ValueError):
            free_bytes = min(free_bytes, group.free_bytes())
    return free_bytes


_FREE_BYTES_AT_IMPORT = free_memory()
# All calls share this cache. Most of the memory is left to the caller's own work.
CACHE = Cache(min(_GIB, _FREE_BYTES_AT_IMPORT // 8))
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=CACHE.after_fork)


class LocalHost:
    """The resources for one request. None of its coroutines ever suspends."""

    limits = UNLIMITED
    cache = CACHE
    work_bytes = _FREE_BYTES_AT_IMPORT

    def __init__(self) -> None:
        self._bytes_by_purpose: dict[str, int] = {}
        # This is measured only once. Later, it would lack what the request itself has allocated.
        self._free_bytes: int | None = None

    def require(self, purpose: str, size: int) -> None:
        """Do what `reserve` does, for a caller that is no coroutine.

        Raises FbmError if the bytes for all purposes together exceed the free memory.
        """
        self._bytes_by_purpose[purpose] = size
        needed_bytes = sum(self._bytes_by_purpose.values())
        if needed_bytes <= _UNCHECKED_BYTES:
            return
        if self._free_bytes is None:
            self._free_bytes = free_memory()
        if needed_bytes > self._free_bytes:
            message = (
                f"This needs {needed_bytes / _GIB:.3g} GiB of memory, "
                f"and {self._free_bytes / _GIB:.3g} GiB are free. Ask for less at a time."
            )
            raise FbmError(None, message, needed_bytes=needed_bytes)

    async def reserve(self, purpose: str, size: int) -> None:
        self.require(purpose, size)

    async def matrices(self, specs: Iterable[Spec]) -> dict[Spec, Matrix]:
        specs = list(specs)
        # Specs with the same key are corners of one matrix, so the largest order serves them all.
        by_order = sorted(specs, key=lambda spec: spec.order)
        largest = {spec.key: spec.stored for spec in by_order}
        cached = {key: _find_in_cache(spec) for key, spec in largest.items()}

        missing = [spec for key, spec in largest.items() if cached[key] is None]
        result_bytes = sum(spec.size for spec in missing)
        scratch_bytes = max(map(_scratch_bytes, missing), default=0)
        self.require("matrices", result_bytes + scratch_bytes)
        matrices = {key: cached[key] or _compute_and_cache(spec) for key, spec in largest.items()}
        self.require("matrices", result_bytes)
        return {spec: matrices[spec.key] for spec in specs}

    async def compute(
        self, work: Callable[[], ResultT], key: Hashable = None, slow: bool = False
    ) -> ResultT:
        return work()


class _MatrixInMemory:
    """A `Matrix` whose entries are one array."""

    def __init__(self, spec: Spec, entries: Any, known_errors: Array | None) -> None:
        self.spec = spec
        self.entries = entries
        self.known_errors = known_errors  # not every kind of matrix has mean square errors
        self.fingerprint = spec.key
        self.copy: Hashable = object()
        self.resident_bytes = spec.size

    @property
    def errors(self) -> Array:
        assert self.known_errors is not None
        return self.known_errors

    def read(self, rows: range, columns: range) -> Array:
        block = self.entries[rows.start : rows.stop, columns.start : columns.stop]
        return np.ascontiguousarray(block)

    def bands(self, rows: range, columns: range, transposed: bool = False) -> Iterator[Any]:
        entries = self.entries
        if transposed:
            entries = entries.T
            rows, columns = columns, rows
        for band in self.spec.bands(rows):
            yield entries[band.start : band.stop, columns.start : columns.stop].copy()


def _scratch_bytes(spec: Spec) -> int:
    """Return the memory that computing a matrix needs, apart from the matrix itself."""
    return 0 if spec.method == "explicit" else _SCRATCH_MATRICES * spec.size


def _find_in_cache(spec: Spec) -> _MatrixInMemory | None:
    """Return the cached matrix of which `spec` is the whole or a corner, if there is one."""
    matrix: _MatrixInMemory | None = CACHE.get(("matrix", spec.key))
    if matrix is None or matrix.spec.order < spec.order:
        return None
    return matrix


def _compute_and_cache(spec: Spec) -> _MatrixInMemory:
    from fbmserve.numerics.matrices.build import in_memory

    entries, errors = in_memory(spec, _load_factor)
    matrix = _MatrixInMemory(spec, entries, errors)
    CACHE.put(("matrix", spec.key), matrix, spec.size)
    return matrix


def _load_factor(spec: Spec) -> tuple[Array, Array | None]:
    """Return a copy of a matrix from which another is computed, together with its errors."""
    matrix = _find_in_cache(spec) or _compute_and_cache(spec.stored)
    return matrix.entries[: spec.order, : spec.order].copy(), matrix.known_errors
