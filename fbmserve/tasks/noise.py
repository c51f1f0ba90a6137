"""Power-law noise, and ARFIMA."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from fbmserve.formats import Format, fits, text
from fbmserve.formats.answer import Answer
from fbmserve.inputs.parameters import OR_ONE, USUAL, limit, one_of, where_it_applies
from fbmserve.limits import Limits
from fbmserve.numerics import MAX_VALUE
from fbmserve.numerics.sampling import noise as law
from fbmserve.numerics.sampling.noise import PowerLawNoise
from fbmserve.numerics.sampling.sampler import Draws, Sampler
from fbmserve.refusal import FbmError
from fbmserve.tasks.sampling import Plan, Sampled, require_fitting, require_size, set_up
from fbmserve.tasks.task import Host, Task

_MAX_ORDER, _MAX_RUN_IN = 16, 2**24
_LEAST_DAMPING = 1e-12
Term = Annotated[float, Field(ge=-1e6, le=1e6, examples=[0.5])]
_TERMS: dict[str, Any] = {
    "default_factory": list,
    "max_length": _MAX_ORDER,
    "json_schema_extra": {OR_ONE: True},
}


class NoiseRequest(Sampled):
    beta: float | None = Field(
        None,
        ge=-2,
        le=6,
        description="The spectrum falls like 1/f^beta.",
        examples=[1],
        json_schema_extra={USUAL: True},
    )
    d: float | None = Field(
        None, ge=-1, le=3, description="In place of beta: half of it.", examples=[0.3]
    )
    points: Annotated[int, Field(ge=1, examples=[1024]), limit("max_values")] = where_it_applies(
        1024, "Values in each series."
    )
    paths: Annotated[int, Field(ge=1, examples=[5]), limit("max_paths")] = where_it_applies(
        1, "How many series."
    )
    dt: float = where_it_applies(
        1.0,
        "The time from value to value, in seconds.",
        written="1",
        ge=1e-20,
        le=1e20,
        examples=[0.01],
    )
    sample_rate: float | None = Field(
        None, ge=1e-20, le=1e20, description="In place of dt: 1/dt, in Hz.", examples=[100]
    )
    sigma: float = where_it_applies(
        1.0,
        "The deviation of the white noise that is filtered.",
        written="1",
        ge=0,
        le=MAX_VALUE,
        examples=[2],
    )
    level: float | None = Field(
        None,
        ge=0,
        le=1e100,
        description="In place of sigma: the one-sided spectral density at 1 Hz.",
        examples=[1e-22],
    )
    corner: float | None = Field(
        None,
        ge=0,
        le=1e20,
        description="The frequency below which the spectrum is flat. For beta below 2.",
        examples=[0.01],
    )
    ar: list[Term] = Field(
        description="The terms of 1 - ar_1 B - ..., which divides the series.", **_TERMS
    )
    ma: list[Term] = Field(
        description="The terms of 1 + ma_1 B + ..., which multiplies it.", **_TERMS
    )
    output: Annotated[str, one_of(["noise", "normals"])] = Field(
        "noise", description="What data holds, a row for each series."
    )

    @classmethod
    def expects_many(cls, name: str, earlier: Mapping[str, Any]) -> bool:
        return True


async def run(asked: NoiseRequest, host: Host, format: Format) -> Answer:
    """Its law is exact from the first value. A longer run of a seed begins with the shorter one."""
    noise, fields = _noise(asked)
    draws = await asked.read_draws("paths", host)
    _require_within(noise, draws, host.limits, format)
    make = (
        partial(Sampler.of_normals, noise.normals)
        if asked.output == "normals"
        else partial(law.sampler, noise)
    )
    sampler = await set_up(
        host, (noise, asked.output), need := law.footprint(noise), make, lambda made: made.size
    )
    shape, origin = (len(draws.numbers), sampler.width), None if asked.seed is None else "noise"
    describe = partial(_describe, noise, fields, shape)
    return Plan(
        draws, sampler, need, shape, describe, origin, asked.dtype, format, host.work_bytes
    ).answer()


def _noise(asked: NoiseRequest) -> tuple[PowerLawNoise, dict[str, Any]]:
    """Its law, and its fields."""
    for name, other in (("d", "beta"), ("dt", "sample_rate"), ("sigma", "level")):
        if asked.has(other):
            asked.refuse(name, f"{other} takes its place. Leave one of them out")
    if (beta := asked.beta if asked.d is None else 2 * asked.d) is None:
        raise FbmError(
            "beta",
            "beta is missing. Use beta=0 for white noise, beta=1 for flicker and beta=2 for a random walk.",
        )
    dt = 1 / asked.sample_rate if asked.sample_rate else asked.dt
    damping = 2 * math.pi * (asked.corner or 0) * dt
    if damping and beta >= 2:
        raise FbmError(
            "corner",
            "A corner is for beta below 2. Leave it out, or for a steeper slope with a corner use ar.",
        )
    if damping and not _LEAST_DAMPING <= damping <= math.pi * (1 + 1e-9):
        span = f"from {_LEAST_DAMPING / 6 / dt:.2g} to the Nyquist frequency, {0.5 / dt:g}"
        raise FbmError("corner", f"corner must be {span}. Use such a one, or another dt.")
    if not damping and beta > 0 and 0 < 1 - beta % 2 < 1e-8:
        fault = f"So near to {round(beta)} from below, the variance is too large for float64 to resolve the noise."
        raise FbmError("beta", f"{fault} Use beta={round(beta)}.")
    gain = (
        (2 * math.pi * dt) ** beta * math.exp(-damping * beta / 2) / (2 * dt)
    )  # the variance at level=1
    sigma = asked.sigma if asked.level is None else math.sqrt(asked.level * gain)
    noise = PowerLawNoise(beta / 2, asked.points, sigma, damping, tuple(asked.ar), tuple(asked.ma))
    fields = {"beta": beta, "d": beta / 2, "points": asked.points, "dt": dt, "sigma": sigma}
    fields |= {"level": sigma**2 / gain if asked.level is None else asked.level}
    return noise, fields | {
        "corner": asked.corner or None,
        "ar": asked.ar,
        "ma": asked.ma,
        "output": asked.output,
    }


def _require_within(noise: PowerLawNoise, draws: Draws, limits: Limits, format: Format) -> None:
    size = abs(noise.root)
    if size <= 1 + 1e-9 or noise.run_in > _MAX_RUN_IN + 2 * _MAX_ORDER:
        root = f"{noise.root.real:.8g}" + f"{noise.root.imag:+.8g}i" * bool(noise.root.imag)
        fault = (
            "not stationary"
            if size <= 1 + 1e-9
            else "so nearly unstable that its start is not forgotten in time"
        )
        raise FbmError(
            "ar",
            f"This filter is {fault}: 1 - ar_1 z - ... has the root z = {root}, of size {size:.8g}. Use terms whose "
            "roots are all above 1.00001 in size. For a root at 1, add 1 to d instead.",
        )
    require_size(draws, max(noise.points, noise.run_in), limits, format)
    require_fitting(draws, noise.normals)


def _describe(
    noise: PowerLawNoise, fields: dict[str, Any], shape: tuple[int, int], draws: Draws
) -> dict[str, Any]:
    dt, is_noise = fields["dt"], fields["output"] == "noise"
    notes = {
        "seed": draws.seed,
        "points": noise.points,
        **{name: fields[name] for name in ("dt", "sigma", "level")},
    }

    def table(answer: Answer) -> Any:
        return text.columns(
            answer,
            draws.numbers,
            "t" if is_noise else "i",
            np.arange(shape[1]) * (dt if is_noise else 1.0),
        )

    return {
        "stem": f"{fields['output']}-beta{fields['beta']:g}"
        + ("" if draws.seed is None else f"-seed{draws.seed}"),
        "fields": fields
        | {"seed": draws.seed, "first": draws.numbers.start, "paths": shape[0], "shape": shape},
        "times": lambda: np.arange(noise.points) * dt,
        "notes": {name: str(value) for name, value in notes.items() if value is not None},
        "table": table,
        "draw": partial(
            _draw, noise if is_noise else PowerLawNoise(0, shape[1], 1), dt, draws.seed
        ),
    }


def _draw(noise: PowerLawNoise, dt: float, seed: int | None, answer: Answer, figure: Any) -> None:
    """A steep spectrum would leak. So it is that of the stationary differences, through Hann's window."""
    sums = max(math.floor(noise.d + 0.75), 0) if noise.points > 8 else 0
    n = noise.points - sums
    window, omega = np.hanning(n + 2)[1:-1], 2 * np.pi * np.arange(1, n // 2 + 1) / n
    powers = np.zeros(len(omega))

    def rows() -> Any:
        for row in (row for block in answer.blocks() for row in block):
            powers[:] += np.abs(np.fft.rfft(window * np.diff(row, sums))[1:]) ** 2
            yield row[None]

    def spectrum() -> fits.Curves:
        found = powers / (
            answer.shape[0] * (window @ window) * (2 * np.sin(omega / 2)) ** (2 * sums)
        )
        return omega / (2 * np.pi * dt), 2 * dt * found, 2 * dt * noise.spectrum(omega)

    title = f"noise, beta = {2 * noise.d:g}" + ("" if seed is None else f", seed {seed}")
    fits.series_and_spectrum(
        figure, title, np.arange(noise.points, dtype=float) * dt, rows(), spectrum
    )


TASK = Task(NoiseRequest, run)
