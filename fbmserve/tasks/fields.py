"""Fractional Brownian surfaces and volumes."""

import math
from bisect import bisect
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from fbmserve.formats import Format, pictures, text
from fbmserve.formats.answer import Answer
from fbmserve.inputs.parameters import OR_ONE, Hurst, limit, one_of, where_it_applies
from fbmserve.numerics import MAX_VALUE
from fbmserve.numerics.fields.sampler import footprint, sampler
from fbmserve.numerics.fields.torus import Torus
from fbmserve.numerics.matrices.spec import exact
from fbmserve.numerics.sampling.sampler import Draws, Footprint, Sampler
from fbmserve.refusal import FbmError
from fbmserve.tasks.sampling import Plan, Sampled, require_fitting, require_size, set_up
from fbmserve.tasks.task import Host, Task

_MAX_NORMALS = 2**33  # in one answer: about a minute
_WRITING = 2**20  # floats
_COSTLY = 100  # normals for each value. A cube takes up to 90
_MAX_RATIO = 1e9  # of two spacings


class FieldsRequest(Sampled):
    H: Hurst
    shape: list[Annotated[int, Field(ge=2, le=2**27, examples=[256])]] = where_it_applies(
        [256, 256], "The points along each of two or three axes.", written="256,256", max_length=3
    )
    fields: Annotated[int, Field(ge=1, examples=[2]), limit("max_paths")] = where_it_applies(
        1, "How many fields."
    )
    spacing: list[Annotated[float, Field(ge=1 / MAX_VALUE, le=MAX_VALUE, examples=[0.01])]] = Field(
        default_factory=list,
        max_length=3,
        description="From point to point: one number, or one for each axis. Left out, the longest side is 1.",
        json_schema_extra={OR_ONE: True},
    )
    sigma: float = where_it_applies(
        1.0,
        "The deviation of the difference at a distance of 1.",
        written="1",
        ge=0,
        le=MAX_VALUE,
        examples=[2],
    )
    output: Annotated[str, one_of(["field", "normals"])] = Field(
        "field", description="What data holds."
    )

    @classmethod
    def expects_many(cls, name: str, earlier: Mapping[str, Any]) -> bool:
        return True


async def run(asked: FieldsRequest, host: Host, format: Format) -> Answer:
    """The variance of the difference between any two points is exact. A field is 0 at its first corner."""
    torus, is_field = _torus(asked), asked.output == "field"
    draws = await asked.read_draws("fields", host)
    shape = (len(draws.numbers), *(torus.shape if is_field else [torus.normals]))
    _require_room(torus, draws, host, format)
    require_size(draws, math.prod(shape[1:]), host.limits, format, "fields")
    require_fitting(draws, torus.normals)
    if is_field and (format.kind == "picture" or format.name in ("csv", "tsv")):
        if shape[0] > 1 or (len(shape) > 3 and format.kind != "picture"):
            what = "one field" if format.kind == "picture" else "one plane"
            raise FbmError(
                "format", f"format={format.name} holds {what}. Ask for one, or use format=npy."
            )
    elif format.kind == "picture":
        raise FbmError("format", "Normals have no picture. Use format=npy, or leave output out.")

    make = (
        partial(sampler, torus, asked.sigma)
        if is_field
        else partial(Sampler.of_normals, torus.normals)
    )
    need = footprint(torus) if is_field else Footprint(0, 0, 2**20)
    made = await set_up(host, (torus, asked.sigma, is_field), need, make, lambda made: made.size)
    describe, origin = (
        partial(_describe, asked, torus, shape),
        None if asked.seed is None else exact(asked.H),
    )
    return Plan(
        draws, made, need, shape, describe, origin, asked.dtype, format, host.work_bytes
    ).answer()


def _torus(asked: FieldsRequest) -> Torus:
    if len(shape := tuple(asked.shape)) < 2:
        raise FbmError(
            "shape",
            "shape needs two or three sizes, as in shape=256,256. For one axis, use /v1/paths.",
        )
    spacing = asked.spacing or [1 / (max(shape) - 1)]
    if len(spacing) not in (1, len(shape)):
        raise FbmError(
            "spacing",
            f"spacing has {len(spacing)} numbers for {len(shape)} axes. Give one, or one for each.",
        )
    if max(spacing) > _MAX_RATIO * min(spacing):
        raise FbmError(
            "spacing", f"One spacing is over {_MAX_RATIO:g} times another. Give them in one unit."
        )
    return Torus(asked.H, shape, tuple(spacing * (len(shape) // len(spacing))))


def _require_room(torus: Torus, draws: Draws, host: Host, format: Format) -> None:
    most = host.limits.fixed(_MAX_NORMALS)

    def is_too_large(each: Torus) -> bool:
        need, values = footprint(each), math.prod(each.shape)
        floats = (
            need.held
            + max(need.planning, need.block)
            + values * (len(draws.numbers) > 1)
            + values * (not format.header)
        )
        return (
            8 * (floats + _WRITING) > 0.85 * host.work_bytes
            or each.normals > most
            or values > host.limits.max_values
        )

    def cut(longest: int) -> Torus:
        return replace(torus, shape=tuple(min(n, longest) for n in torus.shape))

    if is_too_large(torus):
        longest = 1 + bisect(range(2, max(torus.shape)), False, key=lambda n: is_too_large(cut(n)))
        sizes = ",".join(map(str, cut(longest).shape))
        remedy = (
            f"The largest that fits is shape={sizes}."
            if longest > 1
            else "Use a spacing that differs less by axis."
        )
        raise FbmError(
            "shape",
            f"This field is too large for the memory and the limits here. {_cost(torus)} {remedy}",
        )
    if len(draws.numbers) * torus.normals > most:
        fault = f"{len(draws.numbers)} such fields are over the limit on their work."
        raise FbmError(
            "fields",
            f"{fault} Ask for at most {most // torus.normals} at a time, and go on with first.",
        )


def _cost(torus: Torus) -> str:
    each = torus.normals / math.prod(torus.shape)
    return (
        f"It is cut from a torus of {' x '.join(map(str, torus.periods))} points, "
        f"which is {each:.0f} for each value."
    )


def _describe(
    asked: FieldsRequest, torus: Torus, shape: tuple[int, ...], draws: Draws
) -> dict[str, Any]:
    is_costly = torus.normals > max(_COSTLY * math.prod(torus.shape), 2**22)
    remedy = "A field that is as wide as it is long costs little more, and can be cut into strips."
    warnings = (f"A thin field is costly. {_cost(torus)} {remedy}",) * is_costly
    seed = "" if draws.seed is None else f", seed {draws.seed}"
    notes = {
        "seed": draws.seed,
        "spacing": ",".join(map(repr, torus.spacing)),
        "warning": "".join(warnings) or None,
    }
    fields = {
        "H": float(asked.H),
        "spacing": torus.spacing,
        "sigma": asked.sigma,
        "radius": torus.radius,
    }
    fields |= {
        "torus": torus.periods,
        "output": asked.output,
        "seed": draws.seed,
        "first": draws.numbers.start,
    }

    def table(answer: Answer) -> Any:
        if asked.output == "field":
            return (block[0] for block in answer.blocks())
        return text.columns(answer, draws.numbers, "i", np.arange(float(shape[1])), "field")

    def draw(answer: Answer, figure: Any) -> None:
        pictures.relief(
            figure,
            f"field, H = {float(asked.H):.12g}{seed}",
            next(answer.blocks())[0],
            torus.spacing,
        )

    return {
        "stem": f"{asked.output}-H{exact(asked.H)}{seed.replace(', seed ', '-seed')}",
        "fields": fields | {"fields": shape[0], "shape": shape, "warnings": warnings},
        "notes": {name: str(value) for name, value in notes.items() if value is not None},
        "warnings": warnings,
        "table": table,
        "draw": draw,
    }


TASK = Task(FieldsRequest, run)
