"""The outputs that a request for paths may name, such as the path itself or its increments.

A strategy makes one of four quantities. An output says which it needs, and what it does to it.
"""

import math
from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import ClassVar

import numpy as np

from fbmserve.limits import Limits
from fbmserve.messages import Message, Name, Remedy, Setting, Typed
from fbmserve.numerics import Array
from fbmserve.numerics.processes.definition import Option
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.model import Quantity
from fbmserve.numerics.sampling.polynomial import signature
from fbmserve.numerics.sampling.sampler import BlockSampler, MemoryBound, Sampler, StreamSampler
from fbmserve.numerics.sampling.strategy import Load, Strategy
from fbmserve.refusal import FbmError

# A signature holds products of `depth` changes of the path. Up to 1e240, sums of them stay finite.
_MAX_SIGNATURE_DECADES = 240


@dataclass(frozen=True)
class Output:
    """An output that is its quantity as it stands. Subclasses override what they change."""

    name: str
    quantity: Quantity
    # Whether all coordinates share one row, so that the answer has no axis for them.
    is_flat: bool = False

    options: ClassVar[tuple[Option, ...]] = ()
    processes: ClassVar[tuple[str, ...]] = ()  # the names of those that have it, if not all do
    # Whether it belongs to all of [0, T], so that the requested times play no part.
    ignores_times: ClassVar[bool] = False
    reports_area: ClassVar[bool] = False  # whether the answer has the field area_variance_ratio

    @property
    def is_at_times(self) -> bool:
        """Whether its values belong to the requested times, and not to indices."""
        return self.quantity in (Quantity.VALUES, Quantity.DRIVER)

    def check(self, batch: Batch, limits: Limits) -> None:
        """Raise FbmError if this batch cannot have this output."""

    def row_length(self, strategy: Strategy) -> int:
        """Return the values for each path, for an output that is not at the times."""
        return strategy.normals_per_path

    def memory_bound(self, batch: Batch, quantity_bound: MemoryBound) -> MemoryBound:
        """Return the memory bound of `finish`, given that of the quantity's sampler."""
        return quantity_bound

    def finish(self, batch: Batch, sampler: Sampler) -> Sampler:
        """Return the sampler of this output, given that of its quantity."""
        return sampler

    def largest_order(self, batch: Batch, limits: Limits) -> int:
        """Return the largest order L that a polynomial's warning may propose."""
        return limits.advised_order

    def area_ratio(self, batch: Batch, load: Load) -> float | None:
        """Return the share of its true variance that a Levy area has, if the output holds one."""
        return None


class _Increments(Output):
    """The differences between the values at consecutive requested times."""

    def check(self, batch: Batch, limits: Limits) -> None:
        if batch.model.points < 2:
            message = Message(
                Setting(output="increments"),
                " needs at least two times. Add one, or use ",
                Remedy(output="path"),
                ".",
            )
            raise FbmError("times", message)

    def finish(self, batch: Batch, sampler: Sampler) -> Sampler:
        coordinates = len(batch.models)
        width = sampler.values_per_path - coordinates
        if isinstance(sampler, StreamSampler):

            def stream(normals: Iterable[Array]) -> Iterator[Array]:
                # The first chunk holds only the start, so it has no increments of its own.
                for before, chunk in pairwise(sampler.stream(normals)):
                    yield np.diff(chunk, prepend=before[:, -1:])

            return replace(sampler, values_per_path=width, stream=stream)

        assert isinstance(sampler, BlockSampler)

        def transform(normals: Array) -> Array:
            values = sampler.transform(normals).reshape(len(normals), coordinates, -1)
            return np.diff(values).reshape(len(normals), -1)

        return replace(sampler, values_per_path=width, transform=transform)


class _Coefficients(Output):
    """The coefficients in the orthonormal Legendre polynomials on [0, T]."""

    def finish(self, batch: Batch, sampler: Sampler) -> Sampler:
        assert isinstance(sampler, BlockSampler)
        scale = math.sqrt(batch.model.horizon)  # from the polynomials on [0, 1]
        return replace(sampler, transform=lambda normals: scale * sampler.transform(normals))


class _Signature(Output):
    """The iterated integrals of a polynomial path over [0, T]."""

    options = (
        Option("depth", 2, "The highest level of the iterated integrals.", 1, signature.MAX_DEPTH),
        Option("with_time", False, "Add time to the path, as its coordinate 0."),
    )
    processes = ("fbm",)
    ignores_times = True
    reports_area = True

    def check(self, batch: Batch, limits: Limits) -> None:
        """Refuse integrals that do not exist, that cost too much, or that would overflow."""
        order = batch.model.order or 0
        roughest = min(batch.hursts)
        if len(batch.models) > 1 and roughest <= Fraction(1, 4):
            raise FbmError(
                "H",
                Message(
                    "At ",
                    Setting(H=Typed(f"{float(roughest):g}")),
                    " two coordinates have no iterated integrals: for H up to "
                    "1/4, the area between them has no limit as L grows. Use a larger H, or one "
                    "coordinate, if need be ",
                    Setting(with_time=True),
                    ".",
                ),
            )
        if order > limits.max_signature_order:
            raise FbmError(
                "L",
                Message(
                    Setting(L=order),
                    f" is over the limit of {limits.max_signature_order} for ",
                    Setting(output="signature"),
                    ". Use a smaller L.",
                ),
            )
        if order == 1 and batch.options["with_time"]:
            message = Message(
                "A polynomial of order 1 is constant, and cannot represent time. Use ",
                Remedy(L=2),
                " or more.",
            )
            raise FbmError("L", message)

        most_paths = limits.max_signature_work // signature.multiplications(batch, order)
        if len(batch.numbers) > most_paths:
            raise FbmError(
                "paths",
                Message(
                    f"{len(batch.numbers)} signatures of this size are over the limit on the work of one request. "
                    f"Ask for at most {most_paths} paths at a time and continue with ",
                    Name("first"),
                    ", or use a smaller L or depth.",
                ),
            )
        if _largest_change(batch) > 10 ** (_MAX_SIGNATURE_DECADES / batch.options["depth"]):
            raise FbmError(
                "depth",
                "The integrals of so large a path would overflow. "
                "Use a smaller depth, sigma, drift or T.",
            )

    def row_length(self, strategy: Strategy) -> int:
        return signature.word_count(strategy.batch)

    def memory_bound(self, batch: Batch, quantity_bound: MemoryBound) -> MemoryBound:
        return signature.memory_bound(batch, quantity_bound)

    def finish(self, batch: Batch, sampler: Sampler) -> Sampler:
        assert isinstance(sampler, BlockSampler)
        return signature.sampler(batch, sampler)

    def largest_order(self, batch: Batch, limits: Limits) -> int:
        """Return the largest order that the limit on work allows, and at least the present one."""
        allowance = limits.max_signature_work // len(batch.numbers)
        orders = range(1, min(limits.max_signature_order, limits.advised_order) + 1)
        allowed = bisect(orders, allowance, key=lambda L: signature.multiplications(batch, L))
        return max(allowed, batch.model.order or 0)

    def area_ratio(self, batch: Batch, load: Load) -> float | None:
        return signature.worst_area_ratio(batch, load)


def _largest_change(batch: Batch) -> float:
    """Return roughly how far any letter of a signature moves over [0, T]."""
    T = float(batch.model.horizon)
    noise = max(model.equation.sigma * model.amplitude for model in batch.models)
    if batch.own_normals is not None:
        noise *= float(np.abs(batch.own_normals).max())
    drift = max(abs(model.equation.drift) for model in batch.models) * T
    time = T if batch.options["with_time"] else 0.0
    return max(noise, drift, time, *map(abs, batch.model.conditions.values()))


OUTPUTS = {
    output.name: output
    for output in (
        Output("path", Quantity.VALUES),
        _Increments("increments", Quantity.VALUES),
        _Coefficients("coefficients", Quantity.COEFFICIENTS),
        Output("normals", Quantity.NORMALS, is_flat=True),
        Output("driver", Quantity.DRIVER),
        _Signature("signature", Quantity.COEFFICIENTS, is_flat=True),
    )
}
