"""A batch of paths with all done that does not depend on its normals, and its answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fbmserve.formats.answer import Answer, Blocks, Repeat
from fbmserve.limits import Limits
from fbmserve.numerics import Array
from fbmserve.numerics.matrices.spec import exact
from fbmserve.numerics.progress import map_ahead
from fbmserve.numerics.random.normals import seed_for
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.fidelity import Fidelity
from fbmserve.numerics.sampling.polynomial import accuracy
from fbmserve.numerics.sampling.polynomial.advice import Room
from fbmserve.numerics.sampling.polynomial.series import Load
from fbmserve.numerics.sampling.sampler import Footprint, Sampler
from fbmserve.refusal import FbmError
from fbmserve.tasks.paths import presentation
from fbmserve.tasks.paths.methods import EXACT, METHODS
from fbmserve.tasks.paths.outputs import OUTPUTS

_INSTANT_WORK = 2**18
_SLOW_EFFORT = 2**22
_TASK_VALUES = 2**18


def set_up(batch: Batch, load: Load, limits: Limits) -> tuple[Sampler, Fidelity]:
    method, output = METHODS[batch.model.method], OUTPUTS[batch.output]
    if method.is_polynomial:
        area = output.area_ratio(batch, load) if output.area_ratio else None
        fidelity = accuracy.assess(batch, load, _room(batch, limits), area)
    else:
        fidelity = method.assess(batch)
    return output.finish(batch, method.sampler(batch, load)).tuned(), fidelity


def _room(batch: Batch, limits: Limits) -> Room:
    """What a polynomial's warning may advise."""
    model, own_normals = batch.model, batch.own_normals is not None
    is_cut = model.terms not in (None, model.order)
    dropped = ["normals"] * own_normals + ["terms"] * is_cut
    try:
        EXACT.require(batch, limits)
    except FbmError:
        dropped += ["start" if model.start else "times"] + ["given"] * bool(model.given)
    exactly = f"method={EXACT.name}" + " with output=path" * (model.quantity not in EXACT.makes(model.process))
    return Room(
        OUTPUTS[batch.output].largest_order(batch, limits),
        exactly + (f" without {' or '.join(dropped)}" if dropped else ""),
        projection=model.quantity in METHODS["projection"].makes(model.process),
        free=not (own_normals or is_cut) and len(batch.distinct) == 1,
    )


@dataclass(frozen=True)
class Plan:
    batch: Batch
    sampler: Sampler
    fidelity: Fidelity
    need: Footprint
    lanes: int  # how many blocks are computed at once
    origin: str | None  # what the paths depend on beside the batch. None if asking again gives others
    set_up: Callable[[Batch], tuple[Sampler, Fidelity]] | None  # for another time, where that is quick

    def answer(self) -> Answer:
        batch, sampler, fidelity = self.batch, self.sampler, self.fidelity
        model, paths = batch.model, len(batch.numbers)
        shape: tuple[int, ...] = (paths, sampler.width)
        if batch.dimensions and not OUTPUTS[batch.output].flat:
            shape = (paths, batch.dimensions, sampler.width // batch.dimensions)
        lanes = self.lanes if paths > sampler.block else 1
        # Tasks that are finished wait for the reader.
        waiting = 0 if lanes == 1 else (2 * lanes + 2) * max(sampler.block * sampler.width, _TASK_VALUES)
        each = sampler.normals + sampler.width + sampler.effort
        instant = not sampler.reads and max(sampler.work, 32 * paths * each) <= _INSTANT_WORK
        # Given values make a new time costly.
        any_time = len(model.times) == 1 and bool(self.set_up) and not model.conditions
        hursts = "_".join(map(exact, batch.hursts))
        return Answer(
            f"{model.process.name}-{batch.output}-H{hursts}" + ("" if batch.seed is None else f"-seed{batch.seed}"),
            presentation.fields(batch, shape, fidelity),
            shape,
            partial(self._rows, shape, lanes),
            self.origin and f"{batch.identity} {batch.seed} {batch.numbers} {shape} {self.origin} {fidelity}",
            sampled=True,
            notes=presentation.notes(batch, fidelity),
            warnings=fidelity.warnings,
            repeat=Repeat(self._again, partial(self._array, shape), any_time, 8 * self.need.held)
            if instant and batch.seed is not None
            else None,
            table=partial(presentation.table, batch),
            draw=partial(presentation.draw, batch),
            lasting=True,
            instant=instant,
            slow=sampler.effort * paths > _SLOW_EFFORT,
            memory=8 * (self.need.held + lanes * self.need.block + min(waiting, math.prod(shape))),
        )

    def _rows(self, shape: tuple[int, ...], lanes: int, start: int, stop: int) -> Blocks:
        sampler = self.sampler
        # Handing work to a thread costs as much as a small block does.
        each = max(sampler.width, (sampler.normals + sampler.effort) // 16, 1)
        tasks = sampler.blocks(self.batch.numbers[start:stop], max(_TASK_VALUES // (sampler.block * each), 1))
        mapper = map_ahead if lanes > 1 and len(tasks) > 1 else map
        rows = mapper(partial(sampler.sample, partial(self.batch.normals, sampler)), tasks)
        return (block.reshape(-1, *shape[1:]) for blocks in rows for block in blocks)

    def _array(self, shape: tuple[int, ...], seed: int, first: int) -> Array:
        blocks = self.sampler.sample(partial(self.sampler.source, seed), range(first, first + shape[0]))
        return np.concatenate(blocks).reshape(shape)

    def _again(self, seed: int | None, first: int | None, time: float | None) -> Answer | None:
        old = self.batch
        numbers = old.numbers if first is None else range(first, first + len(old.numbers))
        batch = replace(old, numbers=numbers, seed=seed_for(old.seed if seed is None and self.origin else seed))
        if time is None:
            return replace(self, batch=batch).answer()
        least, most = METHODS[old.model.method].reach or (0, 0)
        if not (self.set_up and least <= abs(time) <= most):
            return None
        batch = replace(batch, models=tuple(replace(model, times=np.array([time])) for model in old.models))
        sampler, fidelity = self.set_up(batch)
        return replace(self, batch=batch, sampler=sampler, fidelity=fidelity).answer()
