"""A batch of paths as an answer: its rows, fields, headers, table and picture."""

import math
import platform
from collections.abc import Collection
from functools import cache, partial
from importlib.metadata import version
from itertools import chain
from typing import Any

import numpy as np

from app.responses.answer import Answer, Blocks
from app.responses.formats import pictures
from app.runtime import threads
from fbmserve.numerics import Array
from fbmserve.numerics.paths.batch import Batch, Plan
from fbmserve.numerics.paths.fidelity import Fidelity
from fbmserve.numerics.paths.footprint import Footprint
from fbmserve.numerics.paths.model import Model
from fbmserve.numerics.paths.sampler import Sampler
from fbmserve.numerics.spec import exact
from fbmserve.store.catalog import Record

_INSTANT_WORK = 2**18
_SLOW_EFFORT = 2**22
_TASK_VALUES = 2**18


def paths_answer(
    batch: Batch, plan: Plan, need: Footprint, records: Collection[Record], repeatable: bool, work_bytes: int
) -> Answer:
    """`repeatable` is whether asking again gives the same paths."""
    model, sampler, fidelity, seed = batch.model, plan.sampler, plan.fidelity, batch.seed
    shape: tuple[int, ...] = (len(batch.numbers), sampler.width)
    if batch.dimensions and model.output not in ("normals", "signature"):
        shape = (len(batch.numbers), batch.dimensions, sampler.width // batch.dimensions)
    # How many blocks are computed at once. The heaviest would take too much of the budget side by side.
    lanes = threads.CORES if len(batch.numbers) > sampler.block and need.block <= work_bytes // 10 else 1
    # Tasks that are finished wait for the reader.
    waiting = 0 if lanes == 1 else 8 * (2 * lanes + 2) * max(sampler.block * sampler.width, _TASK_VALUES)
    stored = [record.fingerprint for record in records]
    hursts = "_".join(exact(model.hurst) for model in batch.distinct)
    return Answer(
        f"{model.process}-{model.output}-H{hursts}" + ("" if seed is None else f"-seed{seed}"),
        _fields(batch, shape, fidelity),
        shape,
        partial(_rows, batch, sampler, shape, lanes),
        f"{batch.identity} {seed} {batch.numbers} {shape} {stored} {fidelity} {arithmetic()}" if repeatable else None,
        lasting=True,
        table=partial(_table, batch),
        draw=partial(_draw, batch),
        matrices=tuple(record.id for record in records),
        headers=_headers(batch, fidelity),
        memory=need.held + lanes * need.block + min(waiting, 8 * math.prod(shape)),
        slow=sampler.effort * len(batch.numbers) > _SLOW_EFFORT,
        instant=is_instant(sampler, len(batch.numbers)),
    )


def is_instant(sampler: Sampler, paths: int) -> bool:
    each = sampler.normals + sampler.width + sampler.effort
    return not sampler.reads and max(sampler.work, 32 * paths * each) <= _INSTANT_WORK


def _rows(batch: Batch, sampler: Sampler, shape: tuple[int, ...], lanes: int, start: int, stop: int) -> Blocks:
    # Handing work to a thread costs as much as a small block does.
    together = max(_TASK_VALUES // (sampler.block * max(sampler.width, (sampler.normals + sampler.effort) // 16, 1)), 1)
    tasks = sampler.blocks(batch.numbers[start:stop], together)
    mapper = threads.map_ahead if lanes > 1 and len(tasks) > 1 else map
    rows = mapper(partial(sampler.sample, partial(batch.normals, sampler)), tasks)
    return (block.reshape(-1, *shape[1:]) for blocks in rows for block in blocks)


def _fields(batch: Batch, shape: tuple[int, ...], fidelity: Fidelity) -> dict[str, Any]:
    model = batch.model
    return {
        "H": [float(each.hurst) for each in batch.models] if len(batch.distinct) > 1 else float(model.hurst),
        "L": model.order,
        "T": float(model.horizon),
        **({} if model.start is None else {"start": float(model.start)}),
        **({"terms": model.terms} if model.terms else {}),
        "method": model.method,
        "process": model.process,
        **model.options,
        **({"dimensions": batch.dimensions} if batch.dimensions else {}),
        **({} if batch.correlation is None else {"correlation": batch.correlation.tolist()}),
        "output": model.output,
        **(vars(model.signature) if model.signature else {}),
        "seed": batch.seed,
        "first": batch.numbers.start,
        "paths": len(batch.numbers),
        "shape": shape,
        **{name: value for name, value in vars(fidelity).items() if value is not None or model.signature},
        "times": model.times,
    }


def _headers(batch: Batch, fidelity: Fidelity) -> dict[str, str]:
    headers = {
        "fbm-seed": "" if batch.seed is None else str(batch.seed),
        "fbm-horizon": repr(float(batch.model.horizon)),
        "fbm-start": "" if batch.model.start is None else repr(float(batch.model.start)),
        "fbm-points": str(len(batch.model.times)),
        "fbm-error": repr(fidelity.error),
        "fbm-relative-error": repr(fidelity.relative_error),
        "fbm-increment-variance-ratio": repr(fidelity.increment_variance_ratio),
        "fbm-variance-ratio": repr(fidelity.variance_ratio),
        "fbm-area-variance-ratio": "" if fidelity.area_variance_ratio is None else repr(fidelity.area_variance_ratio),
        "fbm-warning": " ".join(fidelity.warnings),
    }
    return {name: value for name, value in headers.items() if value}


def _axis(model: Model, width: int) -> tuple[str, Array]:
    """What the values of a row stand for. An increment is listed at the time at which it ends."""
    if model.output in ("coefficients", "normals", "signature"):
        return "i", np.arange(float(width))
    return "t", model.times[-width:]


def _table(batch: Batch, answer: Answer) -> Blocks:
    label, axis = _axis(batch.model, answer.shape[-1])
    suffixes = [f"_dim_{place}" for place in range(answer.shape[1])] if len(answer.shape) == 3 else [""]
    names = chain([label], (f"path_{k}{suffix}" for k in batch.numbers for suffix in suffixes))
    yield np.fromiter(names, f"S{len(f'path_{batch.numbers.stop}{suffixes[-1]}')}")[None]
    done = 0
    for block in answer.transposed():
        yield np.column_stack([axis[done : done + len(block)], block])
        done += len(block)


def _draw(batch: Batch, answer: Answer, figure: Any) -> None:
    model = batch.model
    label, axis = _axis(model, answer.shape[-1])
    hursts = ", ".join(f"{float(each.hurst):.12g}" for each in batch.distinct)
    title = f"{model.process}, H = {hursts}, {model.method}"
    title += (f", L = {model.order}" if model.order else "") + (f", {model.terms} terms" if model.terms else "")
    title += "" if batch.seed is None else f", seed {batch.seed}"
    if batch.dimensions == 2 and model.output in ("path", "driver"):
        return pictures.tracks(figure, title, axis, answer.blocks())
    quantity = {"path": "X(t)", "driver": "B(t)"}.get(model.output, model.output)
    pictures.lines(figure, title, ("index i" if label == "i" else "time t", quantity), axis, answer.blocks())


@cache
def arithmetic() -> str:
    """What the last bits of a path depend on, so that an ETag holds only where they are the same."""
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, which must be loaded to be seen)
    from threadpoolctl import threadpool_info

    features = np.show_config(mode="dicts").get("SIMD Extensions")
    names = ("internal_api", "version", "architecture", "num_threads")
    blas = sorted(str([pool.get(name) for name in names]) for pool in threadpool_info() if pool["user_api"] == "blas")
    return f"{platform.machine()} {platform.libc_ver()} {features} {np.__version__} {version('scipy')} {blas}"
