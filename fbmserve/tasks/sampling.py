"""What the tasks that sample have in common: their seed or normals, and the way from a sampler to an answer."""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Generic, TypeVar

import numpy as np
from pydantic import Field

from fbmserve.formats import FORMATS, Format, Rendering
from fbmserve.formats.answer import Answer, Blocks, Repeat
from fbmserve.inputs.parameters import WholeTable, one_of, where_it_applies
from fbmserve.limits import Limits
from fbmserve.numerics import MAX_VALUE, Array
from fbmserve.numerics.normals import seed_for
from fbmserve.numerics.progress import CORES, checkpoint, map_ahead
from fbmserve.numerics.sampling.sampler import Draws, Footprint, Sampler
from fbmserve.refusal import FbmError
from fbmserve.tasks.task import Host, Pictured

T = TypeVar("T")
D = TypeVar("D", bound=Draws)

FILE = "It may be a file, which over HTTP needs POST."
_DTYPES = {"float64": "<f8", "float32": "<f4"}
_INSTANT_WORK = 2**18
_SLOW_EFFORT = 2**22
_TASK_VALUES = 2**18
_LONG_ROW = 2**21


class Sampled(Pictured):
    first: int = where_it_applies(
        0,
        "The number of the first one, to split or resume a run.",
        ge=0,
        le=2**63 - 1,
        examples=[0],
    )
    seed: int | None = Field(
        None, ge=0, le=2**64 - 1, description="Left out, one is picked and returned.", examples=[1]
    )
    normals: WholeTable | None = Field(
        None, description=f"In place of a seed: your own standard normals, a row for each. {FILE}"
    )
    dtype: Annotated[str, one_of(_DTYPES)] = where_it_applies(
        "float64", "The type to which values are rounded in npy, bin and mat, and in Python."
    )

    def rendering(self, format: str) -> Rendering:
        if FORMATS[format].kind != "binary" and self.dtype != "float64":
            self.refuse("dtype", "it is for binary formats. Leave it out, or use format=npy")
        return super().rendering(format)

    def draws(self, counted: str, limits: Limits) -> Draws:
        """`counted` is the parameter that says how many."""
        count = getattr(self, counted)
        if (normals := self._own_normals(count, limits)) is None:
            return Draws(numbers=range(self.first, self.first + count), seed=seed_for(self.seed))
        for name in ("seed", "first"):
            self.refuse(name, "normals takes the place of a seed. Leave one of them out")
        return Draws(
            numbers=range(count if self.has(counted) else len(normals)), own_normals=normals
        )

    async def read_draws(self, counted: str, host: Host) -> Draws:
        """`draws`, off the event loop if there is a table of normals to read."""
        work = partial(self.draws, counted, host.limits)
        return await host.compute(work) if self.normals else work()

    def _own_normals(self, count: int, limits: Limits) -> Array | None:
        if (table := self.normals) is None:
            return None
        with self.reading("normals", limits):
            if list(table.names[:1]) == ["i"]:  # our own CSV, which has a column for each path
                normals = table.select(slice(1, None)).numbers().T
            else:
                normals = table.without_index().numbers()
        # A list is one path. In a text file, a list is saved as a column.
        if table.flat or (
            table.lines is not None and normals.shape[1] == 1 and count != len(normals)
        ):
            normals = normals.T
        if np.abs(normals).max() > MAX_VALUE:
            raise FbmError("normals", f"normals must be finite, and within {MAX_VALUE:g} of 0.")
        if len(normals) > limits.max_paths:
            raise FbmError(
                "normals", f"normals has over {limits.max_paths} rows. Send fewer at a time."
            )
        return np.ascontiguousarray(normals)


def require_fitting(draws: Draws, normals: int) -> None:
    if (own := draws.own_normals) is not None and own.shape != (len(draws.numbers), normals):
        raise FbmError(
            "normals",
            f"normals has {len(own)} rows of {own.shape[1]}, but this request takes {len(draws.numbers)} of {normals}: "
            "a row for each, as long as those of output=normals.",
        )


def require_size(
    draws: Draws, width: int, limits: Limits, format: Format | None = None, name: str = "paths"
) -> None:
    if (
        format
        and format.kind == "picture"
        and len(draws.numbers) > (most := limits.max_picture_paths)
    ):
        raise FbmError(
            name, f"A picture shows at most {most} {name}. Ask for fewer, or for format=npy."
        )
    if len(draws.numbers) * width > (
        limits.max_values if len(draws.numbers) > 1 else limits.longest_path
    ):
        raise FbmError(
            name,
            f"{len(draws.numbers)} {name} of {width} points or values are over the limit of {limits.max_values} values "
            f"in one answer. Ask for at most {limits.max_values // width} {name} at a time, and go on with first.",
        )


async def set_up(
    host: Host, key: Hashable, need: Footprint, work: Callable[[], T], size: Callable[[T], int]
) -> T:
    """From the cache, if it is there."""
    if (ready := host.cache.get(key)) is None:
        await host.reserve("rows", 8 * (need.held + max(need.planning, need.block)))
        ready = await host.compute(work, key)
        host.cache.put(key, ready, size(ready))
    return ready  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Plan(Generic[D]):
    """A request with all done that does not depend on its normals."""

    draws: D
    sampler: Sampler
    need: Footprint
    shape: tuple[int, ...]
    describe: Callable[
        [D], dict[str, Any]
    ]  # what the answer has beside its values: stem, fields, notes and so on
    origin: (
        str | None
    )  # what the values depend on beside the draws and the fields. None if asking again gives others
    dtype: str
    format: Format
    work_bytes: int
    at_time: Callable[["Plan[D]", float], "Plan[D] | None"] | None = (
        None  # where another lone time is quick
    )

    def answer(self) -> Answer:
        draws, sampler, count = self.draws, self.sampler, len(self.draws.numbers)
        each = sampler.normals + sampler.width + sampler.effort
        instant = (
            not (sampler.reads or sampler.stream or sampler.make)
            and max(sampler.work, 32 * count * each) <= _INSTANT_WORK
        )
        streams = bool(
            sampler.stream and self.format.header and (count == 1 or sampler.width > _LONG_ROW)
        )
        # Tasks that are finished wait for the reader.
        waiting = (
            0
            if self._lanes == 1
            else (2 * self._lanes + 2) * max(sampler.block * sampler.width, _TASK_VALUES)
        )
        rows = (
            0
            if streams
            else min(
                waiting + sampler.width * (count > 1) * bool(sampler.make), math.prod(self.shape)
            )
        )
        rows += (
            bool(sampler.stream and not streams) * (min(sampler.block, count) + 2) * sampler.width
        )
        described = self.describe(draws)
        identity = (
            self.origin and f"{self.origin} {draws.numbers} {self.dtype} {described['fields']}"
        )
        repeat = Repeat(self._again, self._array, bool(self.at_time), 8 * self.need.held)
        return Answer(
            **described,
            shape=self.shape,
            rows=self._rows,
            identity=identity,
            sampled=True,
            repeat=repeat if instant and draws.seed is not None else None,
            dtype=_DTYPES[self.dtype],
            stretches=self._stretches if streams else None,
            fill=None if streams or self.dtype != "float64" else self._fill,
            lasting=True,
            instant=instant,
            slow=sampler.effort * count > _SLOW_EFFORT,
            memory=8 * (self.need.held + self._lanes * self.need.block + rows),
        )

    @property
    def _lanes(self) -> int:
        """How many blocks are computed at once. The heaviest would take too much of the memory side by side."""
        is_light = 8 * self.need.block <= self.work_bytes // 10
        return CORES if is_light and len(self.draws.numbers) > self.sampler.block else 1

    def _map(self, work: Callable[[range], T], numbers: range) -> Iterator[T]:
        sampler = self.sampler
        # Handing work to a thread costs as much as a small block does.
        each = max(sampler.width, (sampler.normals + sampler.effort) // 16, 1)
        tasks = sampler.blocks(numbers, max(_TASK_VALUES // (sampler.block * each), 1))
        return (map_ahead if self._lanes > 1 and len(tasks) > 1 else map)(work, tasks)

    def _rows(self, start: int, stop: int) -> Blocks:
        rows = self._map(partial(self.sampler.sample, self.draws), self.draws.numbers[start:stop])
        return (block.reshape(-1, *self.shape[1:]) for blocks in rows for block in blocks)

    def _fill(self, whole: Array) -> None:
        """Each thread writes its own rows, while they are still in its cache."""
        rows, numbers = whole.reshape(len(whole), -1), self.draws.numbers
        # One block of long paths would leave the other cores idle, so they make its normals.
        ahead = CORES > 1 and self._lanes == 1 and whole.size > _TASK_VALUES

        def write(paths: range) -> int:
            for block in self.sampler.blocks(paths):
                own_rows = rows[block.start - numbers.start : block.stop - numbers.start]
                self.sampler.write(self.draws, block, own_rows, ahead)
            return paths.stop - numbers.start

        for done in self._map(write, numbers):
            checkpoint("Sampling", done / len(numbers))

    def _stretches(self, start: int, stop: int) -> Blocks:
        for number in self.draws.numbers[start:stop]:
            yield from self.sampler.stretches(
                self.draws, range(number, number + 1), ahead=CORES > 1
            )

    def _array(self, seed: int, first: int) -> Array:
        blocks = self.sampler.sample(Draws(seed=seed), range(first, first + self.shape[0]))
        return np.concatenate(blocks).reshape(self.shape)

    def _again(self, seed: int | None, first: int | None, time: float | None) -> Answer | None:
        old = self.draws
        numbers = old.numbers if first is None else range(first, first + len(old.numbers))
        draws = replace(
            old, numbers=numbers, seed=seed_for(old.seed if seed is None and self.origin else seed)
        )
        plan = replace(self, draws=draws)
        found = plan if time is None else self.at_time and self.at_time(plan, time)
        return found.answer() if found else None
