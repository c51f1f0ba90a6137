"""How a batch of paths is presented: its file name, fields, headers, table and picture."""

from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from fbmserve.formats import pictures, text
from fbmserve.formats.answer import (
    Answer,
    Blocks,
    Draw,
    Inches,
    Picture,
    Presentation,
    warning_fields,
)
from fbmserve.numerics import FLOAT_BYTES
from fbmserve.numerics.matrices.spec import exact
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.fidelity import Fidelity
from fbmserve.shared.pictures import paths as path_picture
from fbmserve.shared.pictures.canvas import WholeFigure, with_seed
from fbmserve.tasks.paths.outputs import OUTPUTS


def present(shape: tuple[int, ...], fidelity: Fidelity, batch: Batch) -> Presentation:
    hursts = "_".join(map(exact, batch.hursts))
    stem = f"{batch.model.process.name}-{batch.output}-H{hursts}"
    if batch.seed is not None:
        stem += f"-seed{batch.seed}"
    return Presentation(
        stem=stem,
        fields=_fields(batch, shape, fidelity),
        times=lambda: batch.model.times,
        notes=_notes(batch, fidelity),
        warnings=fidelity.warnings,
        table=partial(_table, batch),
        picture=Picture(partial(_prepare_picture, batch), partial(_picture_bytes, batch, shape)),
    )


def _fields(batch: Batch, shape: tuple[int, ...], fidelity: Fidelity) -> dict[str, Any]:
    """Return the parameters as they were understood, and then the figures of fidelity."""
    model = batch.model
    hursts = [float(coordinate.hurst) for coordinate in batch.models]
    fields: dict[str, Any] = {
        "H": hursts if len(batch.hursts) > 1 else hursts[0],
        "L": model.order,
        "T": float(model.horizon),
    }
    if model.start is not None:
        fields["start"] = float(model.start)
    if model.terms:
        fields["terms"] = model.terms
    fields["method"] = model.method
    fields["process"] = model.process.name
    for name in model.options:
        values = [coordinate.options[name] for coordinate in batch.models]
        fields[name] = values if len(set(values)) > 1 else values[0]
    if batch.dimensions:
        fields["dimensions"] = batch.dimensions
    if batch.correlation is not None:
        fields["correlation"] = batch.correlation.tolist()

    fields["output"] = batch.output
    fields.update(batch.options)
    fields.update(seed=batch.seed, first=batch.numbers.start)
    fields.update(paths=len(batch.numbers), shape=shape)
    fields.update(vars(fidelity))
    fields.update(warning_fields(fidelity.warnings))
    if not OUTPUTS[batch.output].reports_area:
        del fields["area_variance_ratio"]
    return fields


def _notes(batch: Batch, fidelity: Fidelity) -> dict[str, str]:
    """Return what a caller needs beside a bare array. Over HTTP these are the Fbm- headers."""
    model = batch.model
    notes = {"seed": batch.seed, "horizon": float(model.horizon), "points": model.points}
    notes.update(vars(fidelity))
    del notes["warnings"]
    texts = {
        name.replace("_", "-"): str(value) for name, value in notes.items() if value is not None
    }
    texts["title"] = _title(batch)
    if model.start is not None:
        # A window's times follow from its exact ends, which a float may not hold.
        texts["start"] = str(float(model.start))
        texts["exact-start"] = exact(model.start)
        texts["exact-horizon"] = exact(model.horizon)
    return texts


def _table(batch: Batch, answer: Answer) -> Blocks:
    """Return the lines of a CSV file. An increment is listed at the time at which it ends."""
    width = answer.values.shape[-1]
    if OUTPUTS[batch.output].is_at_times:
        return text.columns(answer, batch.numbers, "t", batch.model.times[-width:])
    return text.columns(answer, batch.numbers, "i", np.arange(float(width)))


def _prepare_picture(batch: Batch, answer: Answer, inches: Inches) -> Draw:
    paths = chain.from_iterable(answer.values.blocks())
    title = with_seed(_title(batch), batch.seed)
    shape = answer.values.shape
    drawing = path_picture.prepare(title, batch.output, batch.model.times, shape, paths, inches[0])
    return lambda figure: drawing(WholeFigure(figure))


def _picture_bytes(batch: Batch, shape: tuple[int, ...], inches: Inches) -> int:
    """Return the memory of the drawn points, and of the times and one path while they are reduced."""
    whole_lines = 1  # the times
    # Times that the caller has listed may need sorting, and then so does each path.
    if isinstance(batch.model.at, np.ndarray):
        whole_lines += 2 + len(batch.models)
    drawn_points = path_picture.point_count(batch.output, shape, inches[0])
    return FLOAT_BYTES * whole_lines * shape[-1] + pictures.line_bytes(drawn_points, inches)


def _title(batch: Batch) -> str:
    model = batch.model
    hursts = ", ".join(f"{float(H):.12g}" for H in batch.hursts)
    parts = [model.process.name, f"H = {hursts}", model.method]
    if model.order:
        parts.append(f"L = {model.order}")
    if model.terms:
        parts.append(f"{model.terms} terms")
    return ", ".join(parts)
