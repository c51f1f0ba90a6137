"""The way from a sampler to an answer, which paths, noise and fields share.

`set_up` builds a sampler, or takes it from the cache. A `Plan` then joins that sampler with the
draws of one request. It decides how the work is shared among threads, and how much memory to
reserve. Work is counted in the unit of numerics/sampling/sampler.py: the time to draw one normal.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from fbmserve.formats import Format
from fbmserve.formats.answer import Answer, Blocks, Delivery, Presentation, Repeat, Values
from fbmserve.numerics import FLOAT_BYTES, Array
from fbmserve.numerics.normals import seed_for
from fbmserve.numerics.progress import CORES, checkpoint, map_ahead
from fbmserve.numerics.sampling.sampler import (
    BlockSampler,
    Draws,
    FieldSampler,
    MemoryBound,
    Sampler,
    StreamSampler,
)
from fbmserve.tasks.draws import DTYPES
from fbmserve.tasks.task import Host

ResultT = TypeVar("ResultT")
DrawsT = TypeVar("DrawsT", bound=Draws)

# Up to this much work, about 60 microseconds, is quicker than handing it to a thread.
_INSTANT_WORK = 2**13
# With more work than this beyond its normals and values, a request counts as slow for its size.
_SLOW_WORK = 2**22
# A thread is handed at least this many values at a time, so that the handing over costs little.
_RUN_VALUES = 2**18
# Where a path is far more work than it has values, this much work counts as one value of a run.
_WORK_PER_RUN_VALUE = 16
# Several paths of more values than this, 16 MiB, are streamed one after the other.
_LONGEST_HELD_PATH = 2**21
# Blocks are computed side by side only if each takes at most this share of the memory budget.
_PARALLEL_BLOCK_SHARE = 0.1
# A field's threads free many chunks of a few MiB, and malloc keeps some of them. This share of the memory
# budget is added for that. It still fits beside the largest field that is allowed.
_FIELD_SLACK_SHARE = 0.02


async def set_up(
    host: Host,
    key: Hashable,
    memory: MemoryBound,
    build: Callable[[], ResultT],
    nbytes: Callable[[ResultT], int],
) -> ResultT:
    """Return what is cached under this key, or else reserve the memory, build it and cache it."""
    result: ResultT | None = host.cache.get(key)
    if result is None:
        await host.reserve("rows", memory.peak)
        result = await host.compute(build, key)
        host.cache.put(key, result, nbytes(result))
    return result


@dataclass(frozen=True, kw_only=True)
class Plan(Generic[DrawsT]):
    """A request for samples, with everything done that does not depend on its normals.

    Attributes
    ----------
    draws : Draws
    sampler : Sampler
    memory : MemoryBound
        The sampler's.
    shape : tuple of int
        That of the answer, with the samples along the first axis.
    present : callable
        Returns the answer's presentation for these draws.
    origin : str or None
        A text for whatever decides the values and is in neither the draws nor the presentation,
        such as a matrix's fingerprint. It goes into the answer's identity. It is None if the caller
        sent no seed, since asking again then gives other values.
    dtype : str
        "float64" or "float32".
    format : Format
    work_bytes : int
        The host's whole memory budget.
    """

    draws: DrawsT
    sampler: Sampler
    memory: MemoryBound
    shape: tuple[int, ...]
    present: Callable[[DrawsT], Presentation]
    origin: str | None
    dtype: str
    format: Format
    work_bytes: int

    def answer(self) -> Answer:
        """Return the answer. No normal is drawn until its values are read."""
        is_streamed = self._is_streamed()
        can_fill = not is_streamed and self.dtype == "float64"
        values = Values(
            self.shape,
            self._rows,
            dtype=DTYPES[self.dtype],
            chunks=self._chunks if is_streamed else None,
            fill=self._fill if can_fill else None,
        )
        delivery = Delivery(
            memory_bytes=self._memory_bytes(is_streamed),
            is_instant=self._is_instant(),
            is_slow=self.sampler.cost.path_work * self._count > _SLOW_WORK,
            blocks_stay_valid=True,
        )

        presentation = self.present(self.draws)
        identity = None
        if self.origin:
            identity = f"{self.origin} {self.draws.numbers} {self.dtype} {presentation.fields}"
        repeat = None
        if delivery.is_instant and self.draws.seed is not None:
            repeat = Repeat(self._answer_again, self._array, self.memory.resident)
        return Answer(
            values, presentation, identity, is_sampled=True, delivery=delivery, repeat=repeat
        )

    # What the answer will cost

    @property
    def _count(self) -> int:
        return len(self.draws.numbers)

    def _is_instant(self) -> bool:
        sampler = self.sampler
        if not isinstance(sampler, BlockSampler) or sampler.cost.reads_matrix:
            return False
        path_work = sampler.normals_per_path + sampler.values_per_path + sampler.cost.path_work
        return max(sampler.cost.block_work, self._count * path_work) <= _INSTANT_WORK

    def _is_streamed(self) -> bool:
        """Return whether paths are sent in chunks. Only a format of raw rows can take those."""
        is_raw_rows = self.format.header is not None  # npy and bin: a header, and then the rows
        if not (is_raw_rows and isinstance(self.sampler, StreamSampler)):
            return False
        return self._count == 1 or self.sampler.values_per_path > _LONGEST_HELD_PATH

    def _threads(self) -> int:
        """Return how many blocks are computed at once."""
        is_light = self.memory.block <= _PARALLEL_BLOCK_SHARE * self.work_bytes
        return CORES if is_light and self._count > self.sampler.block_paths else 1

    def _memory_bytes(self, is_streamed: bool) -> int:
        """Return the memory of the sampler, of its blocks, and of values that wait to be read."""
        sampler = self.sampler
        threads = self._threads()
        sampling_bytes = self.memory.resident + threads * self.memory.block
        if is_streamed:
            return sampling_bytes

        if isinstance(sampler, FieldSampler):
            sampling_bytes += min(sampling_bytes // 4, int(_FIELD_SLACK_SHARE * self.work_bytes))

        waiting_values = 0
        if threads > 1:
            # `map_ahead` keeps two runs for each thread, and the reader may hold two more.
            run_values = max(sampler.block_paths * sampler.values_per_path, _RUN_VALUES)
            waiting_values = (2 * threads + 2) * run_values
        if isinstance(sampler, FieldSampler) and self._count > 1:
            waiting_values += sampler.values_per_path  # the field before, which is being sent
        waiting_values = min(waiting_values, math.prod(self.shape))
        if isinstance(sampler, StreamSampler):
            # Its bound covers only chunks. Here they are joined to a block, and the times are made.
            paths = min(sampler.block_paths, self._count)
            waiting_values += (paths + 2) * sampler.values_per_path
        return sampling_bytes + FLOAT_BYTES * waiting_values

    # Ways to read the values

    def _map_runs(self, work: Callable[[range], ResultT], paths: range) -> Iterator[ResultT]:
        """Cut the paths into runs of whole blocks, and yield work(run) for each in order."""
        sampler = self.sampler
        path_work = sampler.normals_per_path + sampler.cost.path_work
        path_size = max(sampler.values_per_path, path_work // _WORK_PER_RUN_VALUE, 1)
        blocks_per_run = max(_RUN_VALUES // (sampler.block_paths * path_size), 1)
        runs = sampler.split(paths, blocks_per_run)
        if self._threads() > 1 and len(runs) > 1:
            return map_ahead(work, runs)
        return map(work, runs)

    def _rows(self, start: int, stop: int) -> Blocks:
        sample = partial(self.sampler.sample, self.draws)
        for blocks in self._map_runs(sample, self.draws.numbers[start:stop]):
            for block in blocks:
                yield block.reshape(-1, *self.shape[1:])

    def _fill(self, whole: Array) -> None:
        """Write all values. Each thread writes its own rows, while they are still in its cache."""
        rows = whole.reshape(len(whole), -1)
        first = self.draws.numbers.start
        # A lone block would leave the other cores idle. If it is a stream, they draw its normals.
        prefetch = CORES > 1 and self._threads() == 1 and whole.size > _RUN_VALUES

        def write(run: range) -> int:
            for block in self.sampler.split(run):
                out = rows[block.start - first : block.stop - first]
                self.sampler.write(self.draws, block, out, prefetch)
            return run.stop - first

        for done in self._map_runs(write, self.draws.numbers):
            checkpoint("Sampling", done / self._count)

    def _chunks(self, start: int, stop: int) -> Blocks:
        assert isinstance(self.sampler, StreamSampler)
        for number in self.draws.numbers[start:stop]:
            path = range(number, number + 1)
            yield from self.sampler.chunks(self.draws, path, prefetch=CORES > 1)

    # The same request with other numbers

    def _array(self, seed: int, first: int) -> Array:
        blocks = self.sampler.sample(Draws(seed=seed), range(first, first + self.shape[0]))
        return np.concatenate(blocks).reshape(self.shape)

    def _answer_again(self, seed: int | None, first: int | None) -> Answer:
        """Return the answer with these numbers. None keeps what the first request had."""
        numbers = self.draws.numbers
        if first is not None:
            numbers = range(first, first + self._count)
        if seed is None and self.origin:  # the first request had a seed; otherwise pick a new one
            seed = self.draws.seed
        draws = replace(self.draws, numbers=numbers, seed=seed_for(seed))
        return replace(self, draws=draws).answer()
