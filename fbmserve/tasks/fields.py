"""The task `fields`: fractional Brownian surfaces and volumes.

A field is cut from a stationary field on a torus, which numerics/fields/ describes. That torus is
several times as large as the field, and far larger for a thin one. So it is the torus that decides
whether a request is refused as too large, or warned about as costly.
"""

import math
from bisect import bisect
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from fbmserve.formats import Format, pictures, text
from fbmserve.formats.answer import (
    Answer,
    Blocks,
    Draw,
    Inches,
    Picture,
    Presentation,
    warning_fields,
)
from fbmserve.inputs.parameters import OR_ONE, Hurst, limit, one_of, where_it_applies
from fbmserve.limits import MIB
from fbmserve.messages import Message, Name, Part, Remedy, Setting, Wording, route
from fbmserve.numerics import FLOAT_BYTES, MAX_VALUE
from fbmserve.numerics.fields import sampler as field_sampling
from fbmserve.numerics.fields.torus import Torus
from fbmserve.numerics.matrices.spec import exact
from fbmserve.numerics.sampling.sampler import Draws, MemoryBound, Sampler, normals_sampler
from fbmserve.refusal import FbmError
from fbmserve.shared.pictures import fields as field_picture
from fbmserve.shared.pictures.canvas import WholeFigure, with_seed
from fbmserve.tasks.draws import USE_NPY, SamplingRequest, require_fitting, require_size
from fbmserve.tasks.sampling import Plan, set_up
from fbmserve.tasks.task import Host, Task

# The most work for one answer, which takes about a minute. A normal is one unit of work.
_MAX_WORK = 2**33
# The memory for writing an answer in pieces, and for streaming normals.
_WRITING_BYTES = 8 * MIB
# A field may take this share of the memory budget. The server keeps an eighth for small requests.
_SHARE_OF_BUDGET = 0.85
# A field is costly if it takes more normals than this for each value. A cube takes up to 90.
_COSTLY_NORMALS_PER_VALUE = 100
# With fewer normals in all, a field takes under a tenth of a second, and is never called costly.
_LEAST_COSTLY_NORMALS = 2**22
# A larger ratio between two spacings is taken for a mistake in their units.
_MAX_SPACING_RATIO = 1e9
# Shading a relief takes its gradient, its normal vectors and several copies of its colours.
_SHADING_BYTES_PER_CELL = 160


class FieldsRequest(SamplingRequest):
    H: Hurst
    shape: list[Annotated[int, Field(ge=2, le=2**27, examples=[256])]] = where_it_applies(
        [256, 256],
        "The number of points along each axis. A surface has two axes, and a volume has three.",
        written="256,256",
        max_length=3,
    )
    fields: Annotated[int, Field(ge=1, examples=[2]), limit("max_paths")] = where_it_applies(
        1, "The number of fields."
    )
    spacing: list[Annotated[float, Field(ge=1 / MAX_VALUE, le=MAX_VALUE, examples=[0.01])]] = Field(
        default_factory=list,
        max_length=3,
        description=(
            "The distance between neighbouring points: one number, or one for each axis. By "
            "default, the longest side has length 1."
        ),
        json_schema_extra={OR_ONE: True},
    )
    sigma: float = where_it_applies(
        1.0,
        "The standard deviation of the difference between two points at distance 1.",
        written="1",
        ge=0,
        le=MAX_VALUE,
        examples=[2],
    )
    output: Annotated[str, one_of(["field", "normals"])] = Field(
        "field",
        description=(
            "What the answer holds: the fields, or the standard normals that they are made from."
        ),
    )

    @classmethod
    def expects_many(cls, name: str, earlier: Mapping[str, Any]) -> bool:
        return True


async def run(request: FieldsRequest, host: Host, format: Format) -> Answer:
    """Sample fractional Brownian surfaces or volumes. The difference between any two points has \
exactly the right variance, and each field is 0 at its first corner."""
    torus = _torus(request)
    is_field = request.output == "field"
    draws = await request.read_draws("fields", host)
    sample_shape = torus.shape if is_field else (torus.normals,)
    shape = (len(draws.numbers), *sample_shape)
    _require_room(torus, draws, host, format)
    require_size(draws, math.prod(sample_shape), host.limits, format, "fields")
    require_fitting(draws, torus.normals)
    _require_format_holds(shape, is_field, format)

    def build() -> Sampler:
        if is_field:
            return field_sampling.sampler(torus, request.sigma)
        return normals_sampler(torus.normals)

    memory = field_sampling.memory_bound(torus) if is_field else MemoryBound(block=_WRITING_BYTES)
    key = (torus, request.sigma, is_field)
    sampler = await set_up(host, key, memory, build, lambda sampler: sampler.cost.nbytes)
    plan = Plan(
        draws=draws,
        sampler=sampler,
        memory=memory,
        shape=shape,
        present=partial(_present, request, torus, shape),
        origin=None if request.seed is None else exact(request.H),
        dtype=request.dtype,
        format=format,
        work_bytes=host.work_bytes,
    )
    return plan.answer()


def _torus(request: FieldsRequest) -> Torus:
    """Return the torus for the request's H, shape and spacing."""
    shape = tuple(request.shape)
    if len(shape) < 2:
        raise FbmError(
            "shape",
            Message(
                Name("shape"),
                " needs two or three sizes, as in ",
                _shape_setting((256, 256)),
                ". For one axis, use ",
                route("paths"),
                ".",
            ),
        )
    spacing = request.spacing or [1 / (max(shape) - 1)]
    if len(spacing) not in (1, len(shape)):
        raise FbmError(
            "spacing",
            f"spacing has {len(spacing)} numbers for {len(shape)} axes. Give one, or one for each.",
        )
    if max(spacing) > _MAX_SPACING_RATIO * min(spacing):
        raise FbmError(
            "spacing",
            f"One spacing is over {_MAX_SPACING_RATIO:g} times another. Give them in one unit.",
        )
    if len(spacing) == 1:
        spacing = spacing * len(shape)
    return Torus(request.H, shape, tuple(spacing))


def _shape_setting(shape: tuple[int, ...]) -> Wording:
    """Return the parameter `shape` as one list, which reads better than a setting for each axis."""
    sizes = ",".join(map(str, shape))
    return Wording(http=f"shape={sizes}", python=f"shape={shape}", shell=f"--shape {sizes}")


def _require_format_holds(shape: tuple[int, ...], is_field: bool, format: Format) -> None:
    """Refuse a picture or a table of more than it can show. `shape` is the answer's."""
    count, *sample_shape = shape
    if format.kind == "picture" and not is_field:
        leave_out: Part = Message("leave ", Name("output"), " out")
        if count == 1:  # a picture holds no more
            leave_out = Remedy(output=None).worded(leave_out)
        raise FbmError(
            "format", Message("Normals have no picture. Use ", USE_NPY, ", or ", leave_out, ".")
        )
    if format.kind == "picture" and count > 1:
        capacity = "one field"
    elif format.name in ("csv", "tsv") and is_field and (count > 1 or len(sample_shape) > 2):
        capacity = "one plane"
    else:
        return
    message = Message(
        Setting(format=format.name), f" holds {capacity}. Ask for one, or use ", USE_NPY, "."
    )
    raise FbmError("format", message)


def _require_room(torus: Torus, draws: Draws, host: Host, format: Format) -> None:
    """Refuse too many fields, or one that is too large, naming the largest shape that fits."""
    count = len(draws.numbers)
    most_work = host.limits.fixed(_MAX_WORK)

    def is_too_large(candidate: Torus) -> bool:
        values = math.prod(candidate.shape)
        needed = field_sampling.memory_bound(candidate).peak + _WRITING_BYTES
        if count > 1:  # one field is being sent while the next is made
            needed += FLOAT_BYTES * values
        if not format.header:  # every format but raw rows makes a copy
            needed += FLOAT_BYTES * values
        is_over_limits = candidate.normals > most_work or values > host.limits.max_values
        return is_over_limits or needed > _SHARE_OF_BUDGET * host.work_bytes

    if is_too_large(torus):
        # Find the longest side that fits, by bisection over the sides from 2 on.
        sides = range(2, max(torus.shape))
        longest = 1 + bisect(sides, False, key=lambda side: is_too_large(_cut(torus, side)))
        advice = Message("Use spacings that differ less from axis to axis.")
        if longest > 1:
            shape = _cut(torus, longest).shape
            largest = Remedy(shape=shape).worded(_shape_setting(shape))
            advice = Message("The largest field that fits has ", largest, ".")
        if draws.own_normals is not None:  # they would not fit another shape
            advice = advice.without_remedies()
        fault = "This field is too large for the memory and the limits here."
        raise FbmError("shape", Message(f"{fault} {_cost_sentence(torus)} ", advice))

    if count * torus.normals > most_work:
        raise FbmError(
            "fields",
            Message(
                f"{count} such fields are over the limit on the work of one request. Ask for at most "
                f"{most_work // torus.normals} at a time, and continue with ",
                Name("first"),
                ".",
            ),
        )


def _cut(torus: Torus, longest: int) -> Torus:
    """Return the torus of the same field with no side longer than this."""
    return replace(torus, shape=tuple(min(side, longest) for side in torus.shape))


def _cost_sentence(torus: Torus) -> str:
    periods = " x ".join(map(str, torus.periods))
    per_value = torus.normals / math.prod(torus.shape)
    return (
        f"It is cut from a periodic field of {periods} points, so each of its values costs "
        f"{per_value:.0f} normals."
    )


def _warnings(torus: Torus) -> tuple[Message, ...]:
    ordinary_normals = _COSTLY_NORMALS_PER_VALUE * math.prod(torus.shape)
    if torus.normals <= max(ordinary_normals, _LEAST_COSTLY_NORMALS):
        return ()
    warning = Message(
        f"A thin field is costly. {_cost_sentence(torus)} A field that is as wide as it is long "
        "costs little more, and can be cut into strips."
    )
    return (warning,)


def _present(
    request: FieldsRequest, torus: Torus, shape: tuple[int, ...], draws: Draws
) -> Presentation:
    warnings = _warnings(torus)
    stem = f"{request.output}-H{exact(request.H)}"
    title = f"field, H = {float(request.H):.12g}"
    notes = {"title": title}
    if draws.seed is not None:
        stem += f"-seed{draws.seed}"
        notes["seed"] = str(draws.seed)
    notes["spacing"] = ",".join(map(repr, torus.spacing))

    def table(answer: Answer) -> Blocks:
        if request.output == "field":  # the one plane is the table
            return (block[0] for block in answer.values.blocks())
        return text.columns(answer, draws.numbers, "i", np.arange(float(shape[1])), "field")

    def prepare_picture(answer: Answer, inches: Inches) -> Draw:
        [field] = next(answer.values.blocks())
        drawing = field_picture.prepare(with_seed(title, draws.seed), field, torus.spacing)
        return lambda figure: drawing(WholeFigure(figure))

    def picture_bytes(inches: Inches) -> int:
        shading_bytes = _SHADING_BYTES_PER_CELL * field_picture.cell_count(torus.shape)
        return max(shading_bytes, pictures.image_bytes(inches))

    picture = Picture(prepare_picture, picture_bytes)
    fields = {
        "H": float(request.H),
        "spacing": torus.spacing,
        "sigma": request.sigma,
        "radius": torus.radius,
        "torus": torus.periods,
        "output": request.output,
        "seed": draws.seed,
        "first": draws.numbers.start,
        "fields": shape[0],
        "shape": shape,
        **warning_fields(warnings),
    }
    return Presentation(stem, fields, notes=notes, warnings=warnings, table=table, picture=picture)


TASK = Task(FieldsRequest, run)
