"""What a task gets in process: matrices that are computed and checked here, and the machine's memory."""

import os
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import psutil

from fbmserve.caching import Cache
from fbmserve.limits import MIB, UNLIMITED
from fbmserve.numerics import Array
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.refusal import FbmError
from fbmserve.tasks.task import Matrix

T = TypeVar("T")

_UNCHECKED = 32 * MIB  # asking the system takes longer than a small task does
# Where a container has its limit and its use, with either version of control groups.
_GROUPS = (
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)


def free_memory() -> int:
    free = int(psutil.virtual_memory().available)
    for limit, statistics, used in _GROUPS:
        with suppress(OSError, ValueError):
            most, words = (
                Path("/sys/fs/cgroup", name).read_text().split() for name in (limit, statistics)
            )
            free = min(free, int(most[0]) - int(words[words.index(used) + 1]))
    return free


_MEMORY = free_memory()
CACHE = Cache(min(1024 * MIB, _MEMORY // 8))
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=CACHE.after_fork)


class LocalHost:
    limits, cache, work_bytes = UNLIMITED, CACHE, _MEMORY

    def __init__(self) -> None:
        self._needs: dict[str, int] = {}
        self._free = 0

    def require(self, purpose: str, size: int) -> None:
        self._needs[purpose] = size
        if (total := sum(self._needs.values())) <= _UNCHECKED:
            return
        self._free = self._free or free_memory()
        if total > self._free:
            fault = f"This needs {total / 2**30:.3g} GiB of memory, and {self._free / 2**30:.3g} GiB are free."
            raise FbmError(None, f"{fault} Ask for less at a time.", needed_bytes=total)

    async def reserve(self, purpose: str, size: int) -> None:
        self.require(purpose, size)

    async def matrices(self, specs: Iterable[Spec]) -> dict[Spec, Matrix]:
        specs = list(specs)
        largest = {spec.key: spec.stored for spec in sorted(specs, key=lambda spec: spec.order)}
        found = {key: _cached(spec) for key, spec in largest.items()}
        missing = [largest[key] for key in found if not found[key]]
        # A product or an eigensystem takes several matrices of its size on the way.
        scratch = max(
            (spec.size * (0 if spec.method == "explicit" else 6) for spec in missing), default=0
        )
        self.require("matrices", sum(spec.size for spec in missing) + scratch)
        held = {key: found[key] or _computed(spec) for key, spec in largest.items()}
        self.require("matrices", sum(spec.size for spec in missing))
        return {spec: held[spec.key] for spec in specs}

    async def compute(self, work: Callable[[], T], key: Hashable = None, slow: bool = False) -> T:
        return work()


@dataclass
class _Held:
    spec: Spec
    entries: Any
    known_errors: Array | None
    copy: Hashable = field(default_factory=object)

    def __post_init__(self) -> None:
        self.fingerprint, self.resident_bytes = self.spec.key, self.spec.size

    @property
    def errors(self) -> Array:
        assert self.known_errors is not None
        return self.known_errors

    def read(self, rows: range, columns: range) -> Array:
        return np.ascontiguousarray(
            self.entries[rows.start : rows.stop, columns.start : columns.stop]
        )

    def bands(self, rows: range, columns: range, transposed: bool = False) -> Iterator[Any]:
        entries, along, across = (
            (self.entries.T, columns, rows) if transposed else (self.entries, rows, columns)
        )
        for span in self.spec.bands(along):
            yield entries[span.start : span.stop, across.start : across.stop].copy()


def _cached(spec: Spec) -> _Held | None:
    held: _Held | None = CACHE.get(("matrix", spec.key))
    return held if held and held.spec.order >= spec.order else None


def _computed(spec: Spec) -> _Held:
    from fbmserve.numerics.matrices.build import in_memory

    def factor(spec: Spec) -> tuple[Array, Array | None]:
        held = _cached(spec) or _computed(spec.stored)
        return held.entries[: spec.order, : spec.order].copy(), held.known_errors

    CACHE.put(("matrix", spec.key), held := _Held(spec, *in_memory(spec, factor)), spec.size)
    return held
