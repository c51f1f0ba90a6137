"""Name the changes to a request that end its warning. The page reads them as name=value, between ", or "."""

from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.matrices.errors import projection_errors
from fbmserve.numerics.processes import fbm
from fbmserve.numerics.sampling.fidelity import TOLERANCE
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.polynomial.true_variances import (
    MAX_RELATIVE_ERROR,
    ORDER_PER_STIFFNESS,
    Probes,
    probes,
)
from fbmserve.numerics.sampling.times import even_times

# A remedy is named only if its estimate passes with this much of the allowance.
_MARGIN = 0.85
_PROJECTION_KEEPS_AREA = 32  # from this order on, for H above 1/2


@dataclass(frozen=True)
class Room:
    """What the rest of the request, and the server's limits, leave open."""

    max_order: int
    exact: str  # how to ask for the exact law instead, such as "method=exact without times"
    projection: bool  # whether that method serves the request
    # Whether the request holds with another polynomial. Own normals or coordinates with other H tie it down.
    free: bool


@dataclass(frozen=True)
class _Estimate:
    """The error at each order, as detail finer than 1/L and as the part due to the kernel's singularity at 0."""

    H: float
    fine: Array
    singular: Array

    def losses(self, order: int, at: Probes) -> tuple[Array, float]:
        """Shares of the true variance, at each time and of the steps. The profile in time is fitted to exact ones."""
        H, fine, singular = self.H, self.fine[order - 1], self.singular[order - 1]
        to_end = np.minimum(at.times, 1 - at.times)
        inside, near_ends = (
            1.6 * (4 * at.times * (1 - at.times)) ** H,
            (1 + 2 * H) / np.sqrt(1 + 2 * order**2 * to_end),
        )
        at_times = fine * np.maximum(inside, near_ends)
        in_steps = fine * (2 + 2 / np.maximum(order * at.lengths, 1))
        if singular:  # it takes from the path a multiple of t^(2H-1)
            at_times += singular * at.times ** (4 * H - 2)
            in_steps += singular * (at.ends ** (2 * H - 1) - at.starts ** (2 * H - 1)) ** 2
        return at_times / at.variances, float(np.mean(in_steps / at.step_variances))

    def passes(self, order: int, at: Probes, boost: float = 1.0) -> bool:
        at_times, in_steps = self.losses(order, at)
        error = (self.fine[order - 1] + self.singular[order - 1] / (4 * self.H - 1 or 1)) * (
            2 * self.H + 1
        )
        small_error = at.rate or error <= _MARGIN * MAX_RELATIVE_ERROR
        faithful = boost * max(at_times.max(initial=0), in_steps) <= _MARGIN * TOLERANCE
        return bool(small_error and faithful and order >= max(ORDER_PER_STIFFNESS * at.rate, 2))


def advice(
    model: PathModel, at: Probes, error: float, loss: float, area: float | None, room: Room
) -> str:
    """`loss` is the largest share of a true variance by which the probes are off now, and `area` its ratio."""
    remedies = [f"{room.exact} (exact at the requested times; it takes no L)"]
    if room.free:
        remedies += _polynomials(model, at, error, loss, area, room)
    return f"Use {', or '.join(remedies)}."


def _polynomials(
    model: PathModel, at: Probes, error: float, loss: float, area: float | None, room: Room
) -> list[str]:
    L, H = model.order, float(model.hurst)
    assert L is not None
    best, every = projection_errors(model.hurst, room.max_order), np.arange(1, room.max_order + 1)
    singular = max(error - best[L - 1], 0) if H > 0.5 and model.expansion is fbm.EXPANSION else 0.0
    own = _Estimate(
        H,
        best * (error - singular) / best[L - 1],
        singular * (4 * H - 1) * (every / L) ** (4 * H - 4),
    )
    # Where the loss is larger than estimated, it is taken to stay so.
    at_times, in_steps = own.losses(L, at)
    boost = max(loss / max(at_times.max(initial=0), in_steps), 1.0)

    def keeps_area(order: int) -> bool:
        """What it lacks falls like a power of the order, a little slower at first."""
        decay = 0.9 * min(4 * H - 1, 4 - 4 * H if singular else 1, 1)
        return area is None or abs(area - 1) * (L / order) ** decay <= _MARGIN * TOLERANCE

    remedies, orders = [], [2**n for n in range(room.max_order.bit_length()) if 2**n > L]
    larger = next(
        (order for order in orders if own.passes(order, at, boost) and keeps_area(order)), None
    )
    if model.method != "projection" and room.projection and singular > best[L - 1]:
        projection = _Estimate(H, best, 0 * best)
        enough = [
            order for order in [L, *orders] if area is None or order >= _PROJECTION_KEEPS_AREA
        ]
        order = next((order for order in enough if projection.passes(order, at)), None)
        if order and (not larger or order < larger):
            remedies.append("method=projection" + (f" with L={order}" if order > L else ""))
    if larger:
        remedies.append(f"L={larger}")
    if model.start is None and np.array_equal(
        model.times, even_times(max(len(model.times), 2), float(model.horizon))
    ):
        fewer = (2**n + 1 for n in range(20, 2, -1) if 2**n < len(model.times) - 1)
        if points := next(
            (n for n in fewer if own.passes(L, probes(model, even_times(n, 1)), boost)), None
        ):
            remedies.append(f"points={points}")
    return remedies
