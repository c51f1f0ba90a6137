"""How paths are told: their fields, notes, table and picture."""

from functools import partial
from typing import Any

import numpy as np

from fbmserve.formats import pictures
from fbmserve.formats.answer import Answer
from fbmserve.formats.text import columns
from fbmserve.numerics import Array
from fbmserve.numerics.matrices.spec import exact
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.fidelity import Fidelity
from fbmserve.tasks.paths.outputs import OUTPUTS


def describe(shape: tuple[int, ...], fidelity: Fidelity, batch: Batch) -> dict[str, Any]:
    stem = f"{batch.model.process.name}-{batch.output}-H{'_'.join(map(exact, batch.hursts))}"
    return {
        "stem": stem + ("" if batch.seed is None else f"-seed{batch.seed}"),
        "fields": _fields(batch, shape, fidelity),
        "times": lambda: batch.model.times,
        "notes": _notes(batch, fidelity),
        "warnings": fidelity.warnings,
        "table": lambda answer: columns(answer, batch.numbers, *_axis(batch, shape[-1])),
        "draw": partial(_draw, batch),
    }


def _fields(batch: Batch, shape: tuple[int, ...], fidelity: Fidelity) -> dict[str, Any]:
    model = batch.model
    return {
        "H": [float(each.hurst) for each in batch.models]
        if len(batch.hursts) > 1
        else float(model.hurst),
        "L": model.order,
        "T": float(model.horizon),
        **({} if model.start is None else {"start": float(model.start)}),
        **({"terms": model.terms} if model.terms else {}),
        "method": model.method,
        "process": model.process.name,
        **{name: _of_all([each.options[name] for each in batch.models]) for name in model.options},
        **({"dimensions": batch.dimensions} if batch.dimensions else {}),
        **({} if batch.correlation is None else {"correlation": batch.correlation.tolist()}),
        "output": batch.output,
        **batch.options,
        "seed": batch.seed,
        "first": batch.numbers.start,
        "paths": len(batch.numbers),
        "shape": shape,
        **{
            name: value
            for name, value in vars(fidelity).items()
            if value is not None or OUTPUTS[batch.output].area_ratio
        },
    }


def _of_all(values: list[Any]) -> Any:
    return values if len(set(values)) > 1 else values[0]


def _notes(batch: Batch, fidelity: Fidelity) -> dict[str, str]:
    model = batch.model
    found = {
        "seed": batch.seed,
        "horizon": float(model.horizon),
        "points": model.points,
        **vars(fidelity),
    }
    found["warning"] = " ".join(found.pop("warnings")) or None
    if model.start is not None:  # the times follow from the exact ends, which a float cannot hold
        found |= {
            "start": float(model.start),
            "exact_start": exact(model.start),
            "exact_horizon": exact(model.horizon),
        }
    return {
        name.replace("_", "-"): str(value) for name, value in found.items() if value is not None
    }


def _axis(batch: Batch, width: int) -> tuple[str, Array]:
    """What the values of a row stand for. An increment is listed at the time at which it ends."""
    if not OUTPUTS[batch.output].at_times:
        return "i", np.arange(float(width))
    return "t", batch.model.times[-width:]


def _draw(batch: Batch, answer: Answer, figure: Any) -> None:
    model = batch.model
    label, axis = _axis(batch, answer.shape[-1])
    hursts = ", ".join(f"{float(H):.12g}" for H in batch.hursts)
    title = f"{model.process.name}, H = {hursts}, {model.method}"
    title += (f", L = {model.order}" if model.order else "") + (
        f", {model.terms} terms" if model.terms else ""
    )
    title += "" if batch.seed is None else f", seed {batch.seed}"
    symbol = OUTPUTS[batch.output].symbol
    if batch.dimensions == 2 and symbol:
        return pictures.tracks(figure, title, axis, answer.blocks())
    pictures.lines(
        figure,
        title,
        ("index i" if label == "i" else "time t", symbol or batch.output),
        axis,
        answer.blocks(),
    )
