"""The task `noise`: power-law noise, whose spectrum falls like 1/f^beta, and ARFIMA.

The request speaks in physical terms: a sample rate, a corner frequency, a spectral density. This
module turns those into the parameters of numerics/sampling/noise.py, which has the algorithm. With
d = beta / 2 and a = exp(-2 pi corner dt), the one-sided spectral density at the frequency f is

    2 dt sigma^2 |1 - a exp(-2 pi i f dt)|^-beta,

times the gain of the ar and ma filters. Between the corner and the Nyquist frequency, and without
those filters, that is close to level / f^beta.
"""

import math
from collections.abc import Mapping
from functools import partial
from itertools import chain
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
)
from fbmserve.inputs.parameters import OR_ONE, USUAL, limit, one_of, where_it_applies
from fbmserve.messages import Message, Name, Remedy, Setting
from fbmserve.numerics import MAX_VALUE
from fbmserve.numerics.sampling import noise as noise_sampling
from fbmserve.numerics.sampling.noise import PowerLawNoise
from fbmserve.numerics.sampling.sampler import Draws, Sampler, normals_sampler
from fbmserve.refusal import FbmError
from fbmserve.shared.pictures import noise as noise_picture
from fbmserve.shared.pictures import paths as path_picture
from fbmserve.shared.pictures.canvas import WholeFigure, with_seed
from fbmserve.tasks.draws import SamplingRequest, require_fitting, require_size
from fbmserve.tasks.sampling import Plan, set_up
from fbmserve.tasks.task import Host, Task

# The most terms of each filter.
_MAX_ORDER = 16
# The longest run-in of the ar filter, which takes about a second for each series.
_MAX_RUN_IN = 2**24
# A root of the ar filter that is no further than this from the unit circle counts as on it.
_ROOT_ROUNDING = 1e-9
# The least 2 pi corner dt. With less, 1 - a would keep under four digits.
_LEAST_DAMPING = 1e-12
# The variance has a pole at each odd beta. This near to one from below, float64 cannot resolve it.
_LEAST_DISTANCE_FROM_POLE = 1e-8

Term = Annotated[float, Field(ge=-1e6, le=1e6, examples=[0.5])]
# What the fields `ar` and `ma` share.
_TERMS: dict[str, Any] = {
    "default_factory": list,
    "max_length": _MAX_ORDER,
    "json_schema_extra": {OR_ONE: True},
}
# A picture holds the times, a window and the total power, and then a tapered series with its transform.
_PERIODOGRAM_BYTES_PER_POINT = 56


class NoiseRequest(SamplingRequest):
    beta: float | None = Field(
        None,
        ge=-2,
        le=6,
        description=(
            "The exponent of the spectrum, which falls like 1/f^beta. White noise has 0, flicker "
            "noise has 1, and a random walk has 2."
        ),
        examples=[1],
        json_schema_extra={USUAL: True},
    )
    d: float | None = Field(
        None,
        ge=-1,
        le=3,
        description="The order of fractional integration, which is beta/2. Give either d or beta.",
        examples=[0.3],
    )
    points: Annotated[int, Field(ge=1, examples=[1024]), limit("max_values")] = where_it_applies(
        1024, "The number of values in each series."
    )
    paths: Annotated[int, Field(ge=1, examples=[5]), limit("max_paths")] = where_it_applies(
        1, "The number of series."
    )
    dt: float = where_it_applies(
        1.0,
        "The time between consecutive values, in seconds.",
        written="1",
        ge=1e-20,
        le=1e20,
        examples=[0.01],
    )
    sample_rate: float | None = Field(
        None,
        ge=1e-20,
        le=1e20,
        description="The sample rate in Hz, which is 1/dt. Give either sample_rate or dt.",
        examples=[100],
    )
    sigma: float = where_it_applies(
        1.0,
        "The standard deviation of the white noise from which the series is filtered.",
        written="1",
        ge=0,
        le=MAX_VALUE,
        examples=[2],
    )
    level: float | None = Field(
        None,
        ge=0,
        le=1e100,
        description="The one-sided spectral density at 1 Hz. Give either level or sigma.",
        examples=[1e-22],
    )
    corner: float | None = Field(
        None,
        ge=0,
        le=1e20,
        description="The frequency in Hz below which the spectrum is flat. It needs beta below 2.",
        examples=[0.01],
    )
    ar: list[Term] = Field(
        description=(
            "The autoregressive coefficients. The series is filtered by 1 / (1 - ar_1 B - ar_2 "
            "B^2 - ...), where B is the backshift operator."
        ),
        **_TERMS,
    )
    ma: list[Term] = Field(
        description=(
            "The moving-average coefficients. The series is filtered by 1 + ma_1 B + ma_2 B^2 + "
            "..., where B is the backshift operator."
        ),
        **_TERMS,
    )
    output: Annotated[str, one_of(["noise", "normals"])] = Field(
        "noise",
        description=(
            "What the answer holds, with a row for each series: the noise, or the standard "
            "normals that it is made from."
        ),
    )

    @classmethod
    def expects_many(cls, name: str, earlier: Mapping[str, Any]) -> bool:
        return True


async def run(request: NoiseRequest, host: Host, format: Format) -> Answer:
    """Sample noise whose spectrum falls like 1/f^beta. Its distribution is exact from the first \
value. With the same seed, a longer series begins with the values of a shorter one."""
    noise, fields = _noise_and_fields(request)
    draws = await request.read_draws("paths", host)
    _require_stable(noise)
    require_size(draws, max(noise.points, noise.run_in), host.limits, format)
    require_fitting(draws, noise.normals)

    def build() -> Sampler:
        if request.output == "normals":
            return normals_sampler(noise.normals)
        return noise_sampling.sampler(noise)

    memory = noise_sampling.memory_bound(noise)
    key = (noise, request.output)
    sampler = await set_up(host, key, memory, build, lambda sampler: sampler.cost.nbytes)
    shape = (len(draws.numbers), sampler.values_per_path)
    plan = Plan(
        draws=draws,
        sampler=sampler,
        memory=memory,
        shape=shape,
        present=partial(_present, fields, shape),
        origin=None if request.seed is None else "noise",
        dtype=request.dtype,
        format=format,
        work_bytes=host.work_bytes,
    )
    return plan.answer()


def _noise_and_fields(request: NoiseRequest) -> tuple[PowerLawNoise, dict[str, Any]]:
    """Return the noise, and the answer's fields, which state it in both ways of speaking."""
    for name, alternative in (("d", "beta"), ("dt", "sample_rate"), ("sigma", "level")):
        request.refuse_beside(name, alternative)
    beta = request.beta if request.d is None else 2 * request.d
    if beta is None:
        raise FbmError(
            "beta",
            Message(
                Name("beta"),
                " is missing. Use ",
                Setting(beta=0),
                " for white noise, ",
                Setting(beta=1),
                " for flicker and ",
                Setting(beta=2),
                " for a random walk.",
            ),
        )
    dt = 1 / request.sample_rate if request.sample_rate else request.dt
    damping = 2 * math.pi * (request.corner or 0) * dt
    if damping:
        _require_usable_corner(beta, damping, dt)
    else:
        _require_away_from_pole(beta, request)

    variance_per_level = (2 * math.pi * dt) ** beta * math.exp(-damping * beta / 2) / (2 * dt)
    if request.level is None:
        sigma = request.sigma
        level = sigma**2 / variance_per_level
    else:
        level = request.level
        sigma = math.sqrt(level * variance_per_level)

    noise = PowerLawNoise(
        beta / 2, request.points, sigma, damping, tuple(request.ar), tuple(request.ma)
    )
    fields = {
        "beta": beta,
        "d": beta / 2,
        "points": request.points,
        "dt": dt,
        "sigma": sigma,
        "level": level,
        "corner": request.corner or None,
        "ar": request.ar,
        "ma": request.ma,
        "output": request.output,
    }
    return noise, fields


def _require_usable_corner(beta: float, damping: float, dt: float) -> None:
    if beta >= 2:
        raise FbmError(
            "corner",
            Message(
                "A corner is for beta below 2. ",
                Remedy(corner=None).worded("Leave it out"),
                ", or for a steeper slope with a corner use ",
                Name("ar"),
                ".",
            ),
        )
    nyquist_damping = math.pi * (1 + 1e-9)  # with room for the rounding of corner times dt
    if not _LEAST_DAMPING <= damping <= nyquist_damping:
        least = _LEAST_DAMPING / 6 / dt  # 6 in place of 2 pi, so that two digits of it are allowed
        span = f"from {least:.2g} to the Nyquist frequency, {0.5 / dt:g}"
        raise FbmError(
            "corner", f"corner must be {span}. Use a corner in that range, or another dt."
        )


def _require_away_from_pole(beta: float, request: NoiseRequest) -> None:
    distance_below_odd = 1 - beta % 2
    if beta > 0 and 0 < distance_below_odd < _LEAST_DISTANCE_FROM_POLE:
        pole = round(beta)
        remedy = Remedy(d=pole / 2) if request.has("d") else Remedy(beta=pole)
        raise FbmError(
            "beta",
            Message(
                f"So near to {pole} from below, the variance is too large for float64 to "
                "resolve the noise. Use ",
                remedy,
                ".",
            ),
        )


def _require_stable(noise: PowerLawNoise) -> None:
    """Refuse an ar filter that does not forget its start, or that takes too long to do so."""
    root = noise.nearest_root
    if abs(root) <= 1 + _ROOT_ROUNDING:
        fault = "not stationary"
    elif noise.run_in > _MAX_RUN_IN + 2 * _MAX_ORDER:  # the ma filter adds a little
        fault = "so nearly unstable that its start is not forgotten in time"
    else:
        return
    root_text = f"{root.real:.8g}"
    if root.imag:
        root_text += f"{root.imag:+.8g}i"
    raise FbmError(
        "ar",
        f"This filter is {fault}: 1 - ar_1 z - ... has the root z = {root_text}, of size "
        f"{abs(root):.8g}. Use terms whose roots are all above 1.00001 in size. For a root at 1, "
        "add 1 to d instead.",
    )


def _present(fields: dict[str, Any], shape: tuple[int, int], draws: Draws) -> Presentation:
    """Return the file name, fields, headers, table and picture of an answer with these draws."""
    count, width = shape
    dt = fields["dt"]
    is_noise = fields["output"] == "noise"

    stem = f"{fields['output']}-beta{fields['beta']:g}"
    title = f"noise, beta = {fields['beta'] if is_noise else 0:g}"
    notes = {"title": title}
    if draws.seed is not None:
        stem += f"-seed{draws.seed}"
        notes["seed"] = str(draws.seed)
    for name in ("points", "dt", "sigma", "level", "beta", "corner"):
        if fields[name] is not None:
            notes[name] = str(fields[name])
    for name in ("ar", "ma"):
        if fields[name]:
            notes[name] = ",".join(map(str, fields[name]))

    def table(answer: Answer) -> Blocks:
        if is_noise:
            return text.columns(answer, draws.numbers, "t", np.arange(width) * dt)
        return text.columns(answer, draws.numbers, "i", np.arange(float(width)))

    def prepare_picture(answer: Answer, inches: Inches) -> Draw:
        series = chain.from_iterable(answer.values.blocks())
        drawing = noise_picture.prepare(
            with_seed(title, draws.seed), fields, width, series, inches[0]
        )
        return lambda figure: drawing(WholeFigure(figure))

    def picture_bytes(inches: Inches) -> int:
        drawn_points = path_picture.point_count("path", shape, inches[0])
        return _PERIODOGRAM_BYTES_PER_POINT * width + pictures.line_bytes(drawn_points, inches)

    draw_fields = {"seed": draws.seed, "first": draws.numbers.start, "paths": count, "shape": shape}
    return Presentation(
        stem=stem,
        fields=fields | draw_fields,
        times=lambda: np.arange(fields["points"]) * dt,
        notes=notes,
        table=table,
        picture=Picture(prepare_picture, picture_bytes),
    )


TASK = Task(NoiseRequest, run)
