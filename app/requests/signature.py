"""What a request for iterated integrals asks for, and whether it can have them."""

from fractions import Fraction

import numpy as np

from app.requests.models.paths import PathsRequest
from app.responses.problems import invalid
from fbmserve.numerics.paths import signature
from fbmserve.numerics.paths.batch import Batch
from fbmserve.numerics.paths.model import Signature
from fbmserve.settings import Limits

_MAX_DECADES = 240  # of a product of `depth` changes of the path


def shape(asked: PathsRequest, dimensions: int) -> Signature | None:
    if asked.output != "signature":
        for name in ("depth", "with_time"):
            asked.refuse(name, "it is for output=signature. Leave it out, or add that")
        return None
    asked.refuse("start", "the integrals run from 0 to T. Leave start out")
    if dimensions > 1 and min(asked.H) <= Fraction(1, 4):
        raise invalid(
            "H",
            f"At H={float(min(asked.H)):g} two coordinates have no iterated integrals: for H up to 1/4, the area "
            "between them has no limit as L grows. Use a larger H, or one coordinate, if need be with_time=true.",
        )
    return Signature(asked.depth, asked.with_time)


def largest_order(batch: Batch, limits: Limits) -> int:
    """The largest L at which this batch is allowed, or 0."""
    shape, most = batch.model.signature, limits.max_signature_work // len(batch.numbers)
    assert shape
    orders = range(min(limits.max_signature_order, limits.max_order), 0, -1)
    return next((order for order in orders if signature.work(shape, len(batch.models), order) <= most), 0)


def require_feasible(batch: Batch, limits: Limits) -> None:
    model = batch.model
    assert model.signature
    assert model.order
    if model.order > (most := limits.max_signature_order):
        raise invalid("L", f"L={model.order} is over the limit of {most} for output=signature. Use a smaller L.")
    if model.order == 1 and model.signature.with_time:
        raise invalid("L", "A polynomial of order 1 is constant, and cannot be time. Use L=2 or more.")
    most = limits.max_signature_work // signature.work(model.signature, len(batch.models), model.order)
    if len(batch.numbers) > most:
        raise invalid(
            "paths",
            f"{len(batch.numbers)} signatures of this size are over the limit on their work. Ask for at most {most} "
            "paths at a time and go on with first, or use a smaller L or depth.",
        )
    T, equation = float(model.horizon), model.equation
    noise = equation.sigma * max(each.amplitude for each in batch.models)
    noise *= 1 if batch.own_normals is None else float(np.abs(batch.own_normals).max())
    sizes = (noise, equation.drift * T, T * model.signature.with_time, *model.conditions.values())
    if max(map(abs, sizes)) > 10 ** (_MAX_DECADES / model.signature.depth):
        raise invalid(
            "depth", "The integrals of so large a path would overflow. Use a smaller depth, sigma, drift or T."
        )
