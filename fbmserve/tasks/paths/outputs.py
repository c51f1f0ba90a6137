"""What a row of paths may hold, each as one definition."""

import math
from bisect import bisect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from fbmserve.limits import Limits
from fbmserve.numerics import Array
from fbmserve.numerics.processes.definition import Option
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.model import Quantity
from fbmserve.numerics.sampling.polynomial import signature
from fbmserve.numerics.sampling.polynomial.series import Load
from fbmserve.numerics.sampling.sampler import Footprint, Sampler
from fbmserve.refusal import FbmError

_MAX_DECADES = 240  # of a product of `depth` changes of the path


@dataclass(frozen=True)
class Output:
    name: str
    quantity: Quantity  # from which it is made
    finish: Callable[[Batch, Sampler], Sampler] = lambda batch, sampler: sampler
    symbol: str = ""  # of a function of time, whose two coordinates are drawn as a track
    flat: bool = False  # whether all coordinates share one row
    timeless: bool = False  # whether it is of all [0, T], so that the times play no part
    options: tuple[Option, ...] = ()
    processes: tuple[str, ...] = ()  # if only some have it
    require: Callable[[Batch, Limits], None] = lambda batch, limits: None
    # These change what the method says of its quantity.
    width: Callable[[Batch], int] | None = None
    footprint: Callable[[Batch, Footprint], Footprint] = lambda batch, footprint: footprint
    largest_order: Callable[[Batch, Limits], int] = lambda batch, limits: limits.advised_order
    area_ratio: Callable[[Batch, Load], float | None] | None = None

    @property
    def at_times(self) -> bool:
        return self.quantity in (Quantity.VALUES, Quantity.DRIVER)


def _increments(batch: Batch, values: Sampler) -> Sampler:
    count = len(batch.models)

    def transform(V: Array) -> Array:
        return np.diff(values.transform(V).reshape(len(V), count, -1)).reshape(len(V), -1)

    def stream(normals: Iterable[Array]) -> Iterator[Array]:
        assert values.stream
        for before, stretch in pairwise(values.stream(normals)):  # the first holds the start alone
            yield np.diff(stretch, prepend=before[:, -1:])

    return replace(
        values, width=values.width - count, transform=transform, stream=values.stream and stream
    )


def _require_two_times(batch: Batch, limits: Limits) -> None:
    if batch.model.points < 2:
        raise FbmError(
            "times", "output=increments needs at least two times. Add one, or use output=path."
        )


def _on_horizon(batch: Batch, coefficients: Sampler) -> Sampler:
    root = math.sqrt(batch.model.horizon)
    return replace(coefficients, transform=lambda V: root * coefficients.transform(V))


def _largest_signature(batch: Batch, limits: Limits) -> int:
    most = limits.max_signature_work // len(batch.numbers)
    orders = range(1, min(limits.max_signature_order, limits.advised_order) + 1)
    return max(
        bisect(orders, most, key=lambda order: signature.work(batch, order)), batch.model.order or 0
    )


def _require_signature(batch: Batch, limits: Limits) -> None:
    model, order, with_time = batch.model, batch.model.order or 0, batch.options["with_time"]
    if len(batch.models) > 1 and (roughest := min(each.hurst for each in batch.models)) <= Fraction(
        1, 4
    ):
        raise FbmError(
            "H",
            f"At H={float(roughest):g} two coordinates have no iterated integrals: for H up to 1/4, the area "
            "between them has no limit as L grows. Use a larger H, or one coordinate, if need be with_time=true.",
        )
    if order > (most := limits.max_signature_order):
        raise FbmError(
            "L", f"L={order} is over the limit of {most} for output=signature. Use a smaller L."
        )
    if order == 1 and with_time:
        raise FbmError(
            "L", "A polynomial of order 1 is constant, and cannot be time. Use L=2 or more."
        )
    if len(batch.numbers) > (most := limits.max_signature_work // signature.work(batch, order)):
        raise FbmError(
            "paths",
            f"{len(batch.numbers)} signatures of this size are over the limit on their work. Ask for at most {most} "
            "paths at a time and go on with first, or use a smaller L or depth.",
        )
    T, drift = float(model.horizon), max(abs(each.equation.drift) for each in batch.models)
    noise = max(each.equation.sigma * each.amplitude for each in batch.models)
    noise *= 1 if batch.own_normals is None else float(np.abs(batch.own_normals).max())
    sizes = (noise, drift * T, T * with_time, *model.conditions.values())
    if max(map(abs, sizes)) > 10 ** (_MAX_DECADES / batch.options["depth"]):
        fault = "The integrals of so large a path would overflow."
        raise FbmError("depth", f"{fault} Use a smaller depth, sigma, drift or T.")


OUTPUTS = {
    output.name: output
    for output in (
        Output("path", Quantity.VALUES, symbol="X(t)"),
        Output("increments", Quantity.VALUES, _increments, require=_require_two_times),
        Output("coefficients", Quantity.COEFFICIENTS, _on_horizon),
        Output("normals", Quantity.NORMALS, flat=True),
        Output("driver", Quantity.DRIVER, symbol="B(t)"),
        Output(
            "signature",
            Quantity.COEFFICIENTS,
            signature.sampler,
            flat=True,
            timeless=True,
            options=(
                Option("depth", 2, "The deepest level of the integrals.", 1, signature.MAX_DEPTH),
                Option("with_time", False, "Make time coordinate 0."),
            ),
            processes=("fbm",),
            require=_require_signature,
            width=signature.width,
            footprint=signature.footprint,
            largest_order=_largest_signature,
            area_ratio=signature.worst_area_ratio,
        ),
    )
}
