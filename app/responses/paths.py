"""A batch of paths as an answer: its rows, fields, headers, table and picture."""

import platform
from dataclasses import asdict, replace
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np

from app.responses.answer import Answer, Blocks
from app.responses.formats import pictures
from app.runtime import threads
from fbmserve.numerics import Array
from fbmserve.numerics.paths.batch import Batch
from fbmserve.numerics.paths.fidelity import Fidelity
from fbmserve.numerics.paths.model import Model
from fbmserve.numerics.paths.sampler import Sampler
from fbmserve.numerics.spec import exact
from fbmserve.store.catalog import Record

_LIGHT_WORK = 2**21


def paths_answer(batch: Batch, record: Record | None, sampler: Sampler, fidelity: Fidelity, repeatable: bool) -> Answer:
    """`repeatable` is whether asking again gives the same paths."""
    model, seed, numbers = batch.model, batch.seed, batch.numbers
    shape = (len(numbers), sampler.width)
    identity = f"{model.identity} {seed} {numbers} {record and record.fingerprint} {fidelity} {_arithmetic()}"
    answer = Answer(
        f"{model.process}-{model.output}-H{exact(model.hurst)}" + ("" if seed is None else f"-seed{seed}"),
        _fields(batch, shape, fidelity),
        shape,
        partial(_rows, batch, sampler),
        identity if repeatable else None,
        matrices=(record.id,) if record else (),
        headers=_headers(batch, fidelity),
        work=sampler.work + len(numbers) * sampler.normals,
    )
    return replace(answer, table=partial(_table, batch, answer), draw=partial(_draw, batch, answer))


def _rows(batch: Batch, sampler: Sampler, start: int, stop: int) -> Blocks:
    blocks = sampler.blocks(batch.numbers.start + start, batch.numbers.start + stop)
    # Heavy blocks side by side would take too much memory, and keep the cores from other batches.
    mapper = threads.map_ahead if len(blocks) > 1 and sampler.work <= _LIGHT_WORK else map
    return mapper(partial(sampler.sample, partial(batch.normals, sampler.normals)), blocks)


def _fields(batch: Batch, shape: tuple[int, ...], fidelity: Fidelity) -> dict[str, Any]:
    model = batch.model
    return {
        "H": float(model.hurst),
        "L": model.order,
        "T": float(model.horizon),
        "method": model.method,
        "process": model.process,
        **model.options,
        "output": model.output,
        "seed": batch.seed,
        "first": batch.numbers.start,
        "paths": len(batch.numbers),
        "shape": shape,
        **asdict(fidelity),
        "times": model.times,
    }


def _headers(batch: Batch, fidelity: Fidelity) -> dict[str, str]:
    headers = {
        "fbm-seed": "" if batch.seed is None else str(batch.seed),
        "fbm-horizon": repr(float(batch.model.horizon)),
        "fbm-points": str(len(batch.model.times)),
        "fbm-error": repr(fidelity.error),
        "fbm-relative-error": repr(fidelity.relative_error),
        "fbm-increment-variance-ratio": repr(fidelity.increment_variance_ratio),
        "fbm-warning": " ".join(fidelity.warnings),
    }
    return {name: value for name, value in headers.items() if value}


def _axis(model: Model, width: int) -> tuple[str, Array]:
    """What the values of a row stand for. An increment is listed at the time at which it ends."""
    if model.output in ("coefficients", "normals"):
        return "i", np.arange(float(width))
    return "t", model.times[-width:]


def _table(batch: Batch, answer: Answer) -> Blocks:
    label, axis = _axis(batch.model, answer.shape[-1])
    numbers = batch.numbers
    names = (f"path_{k}" if k >= numbers.start else label for k in range(numbers.start - 1, numbers.stop))
    yield np.fromiter(names, f"S{5 + len(str(numbers.stop))}")[None]
    done = 0
    for block in answer.transposed():
        yield np.column_stack([axis[done : done + len(block)], block])
        done += len(block)


def _draw(batch: Batch, answer: Answer, figure: Any) -> None:
    model = batch.model
    label, axis = _axis(model, answer.shape[-1])
    title = f"{model.process}, H = {float(model.hurst):.12g}, {model.method}"
    title += (f", L = {model.order}" if model.order else "") + ("" if batch.seed is None else f", seed {batch.seed}")
    quantity = {"path": "X(t)", "driver": "B(t)"}.get(model.output, model.output)
    pictures.lines(figure, title, ("index i" if label == "i" else "time t", quantity), axis, answer.blocks())


@cache
def _arithmetic() -> str:
    """What the last bits of a path depend on, so that an ETag holds only where they are the same."""
    features = np.show_config(mode="dicts").get("SIMD Extensions")
    return f"{platform.machine()} {platform.libc_ver()} {features} {np.__version__} {version('scipy')}"
