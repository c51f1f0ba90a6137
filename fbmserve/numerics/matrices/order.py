"""Search for the smallest order that meets a tolerance, asking for no far larger matrix than that."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fbmserve.numerics import BAND, Array
from fbmserve.numerics.matrices import eigen
from fbmserve.numerics.matrices.errors import extrapolate, first_within, projection_errors
from fbmserve.numerics.matrices.methods import closed_form_errors, has_terms
from fbmserve.numerics.matrices.spec import Spec, exact
from fbmserve.refusal import FbmError

# Gives Summary.errors of a matrix, at the order asked for or above.
Source = Callable[[Spec], Awaitable[Array]]

# The errors flatten as L grows, so an extrapolation is never more than this much too high.
_OVERESTIMATE = 1.02


async def smallest_order(
    H: Fraction,
    method: str,
    terms: int | None,
    tolerance: float,
    scale: float,
    max_order: int,
    source: Source,
) -> tuple[Spec, int | None, float]:
    """The least matrix whose error times `scale` is within the tolerance, its terms if it has any, and that error."""
    search = _Search(H, method, tolerance, scale, max_order, source)
    if closed_form := closed_form_errors(method):
        errors = closed_form(H, max_order)
        order = first_within(errors * scale, tolerance)
        if order is None:
            raise search.out_of_reach(errors[-1])
        error = float(errors[order - 1])
        if has_terms(method):
            terms, known = await search.fewest_terms(order, terms)
            order, error = await search.upward_from(max(order, terms), terms, known)
    else:
        order, error = await search.explicit()
        if method != "explicit":  # a product's error is a little above the explicit one
            order, error = await search.upward_from(order)
    return Spec("K", H, order, method), terms, error


@dataclass(frozen=True)
class _Search:
    H: Fraction
    method: str
    tolerance: float
    scale: float
    max_order: int
    source: Source

    async def explicit(self) -> tuple[int, float]:
        """Grow K to where its errors so far say that the answer lies."""
        order, floor = min(BAND, self.max_order), projection_errors(self.H, self.max_order)
        while True:
            errors = (await self.source(Spec("K", self.H, order)))[: self.max_order]
            if found := first_within(errors * self.scale, self.tolerance):
                return found, float(errors[found - 1])
            forecast = np.maximum(extrapolate(errors, self.max_order), floor)
            least = max(forecast[-1] / _OVERESTIMATE, floor[-1])
            if len(errors) == self.max_order or least * self.scale > self.tolerance:
                raise self.out_of_reach(forecast[-1])
            guess = first_within(forecast * self.scale, self.tolerance) or self.max_order
            order = min(guess, 8 * len(errors))

    async def fewest_terms(self, least: int, asked: int | None) -> tuple[int, tuple[int, float]]:
        """Those, or the terms asked for, and an order that meets the tolerance with them. All of `least` do."""
        order = eigen.usual_order(max(least, asked or 0), self.max_order)
        errors = await self.source(Spec("K", self.H, order, self.method))
        fewest = first_within(errors * self.scale, self.tolerance) or order
        if asked and asked < fewest:
            best = float(errors[asked - 1] * self.scale)
            message = f"tolerance={self.tolerance:g} is out of reach for terms={asked}, which gives {best:.3g} at best."
            raise _refusal(f"{message} Use terms={fewest}, or leave terms out.", best, None)
        return asked or fewest, (order, float(errors[(asked or fewest) - 1]))

    async def upward_from(
        self, order: int, terms: int = 0, meeting: tuple[int, float] | None = None
    ) -> tuple[int, float]:
        """No smaller order will do. Gallop up to one that does, unless one is known, and then bisect."""
        failing, step = order - 1, 1
        while meeting is None or meeting[0] - failing > 1:
            order = (failing + meeting[0]) // 2 if meeting else min(failing + step, self.max_order)
            error = float((await self.source(Spec("K", self.H, order, self.method)))[terms - 1])
            if error * self.scale <= self.tolerance:
                meeting = order, error
            elif order == self.max_order:
                raise self.out_of_reach(error)
            else:
                failing, step = order, 2 * step
        return meeting

    def out_of_reach(self, best: float) -> FbmError:
        best, projection = (
            float(best * self.scale),
            projection_errors(self.H, self.max_order) * self.scale,
        )
        message = (
            f"tolerance={self.tolerance:g} is out of reach for method={self.method} at H={exact(self.H)}: "
            f"the largest order, L={self.max_order}, gives about {best:.3g}. "
        )
        if order := first_within(projection, self.tolerance):
            return _refusal(
                f"{message}Use method=projection, which meets it at L={order}.", best, "projection"
            )
        better = projection[-1] < 0.98 * best
        message += (
            f"method=projection does better, with {projection[-1]:.3g}, but no" if better else "No"
        )
        message += (
            " polynomial of that order meets it. Raise the tolerance, or ask /v1/paths for method=exact, "
            "which is exact at the requested times."
        )
        return _refusal(message, best, "projection" if better else None)


def _refusal(message: str, best_error: float, better_method: str | None) -> FbmError:
    return FbmError("tolerance", message, best_error=best_error, better_method=better_method)
