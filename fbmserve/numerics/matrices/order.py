"""The search for the smallest order L at which a method's mean square error meets a tolerance.

Most errors are known only once their matrix has been computed, and a large matrix is expensive. So
the search tries not to ask for a matrix that is much larger than its answer. Each method has its
own way:

- `projection` has a closed form for its errors, and needs no matrix.
- `explicit` gives the errors of all smaller orders with each matrix. The search extrapolates them
  to guess the answer, computes that order, and repeats if the guess was too low.
- A product needs a new matrix for each order, and its error is a little above that of `explicit`.
  The search starts at the answer for `explicit`, goes up in doubling steps, and then bisects.
- `karhunen-loeve` first finds the fewest terms that meet the tolerance at a generous order. It then
  bisects for the smallest order at which those terms still do.

The errors are those at T = 1, and `errors[L - 1]` belongs to the order L. docs/mathematics.md
derives them under "Errors". They are multiplied by `scale` before they meet the tolerance.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fbmserve.messages import Message, Name, Remedy, Setting, Typed, route
from fbmserve.numerics import BAND, Array
from fbmserve.numerics.matrices import eigen
from fbmserve.numerics.matrices.errors import extrapolate, first_within, projection_errors
from fbmserve.numerics.matrices.methods import closed_form_errors, has_terms
from fbmserve.numerics.matrices.spec import Spec, exact
from fbmserve.refusal import FbmError

# A function that fetches or computes a matrix, and returns its `build.Summary.errors`. For an
# explicit matrix, they may go on beyond the order that was requested.
ErrorSource = Callable[[Spec], Awaitable[Array]]

# Extrapolation usually underestimates an error, because the errors flatten as L grows. Its worst
# overestimate in tests/numerics/test_errors.py is under 1%, so 2% is allowed for.
_MAX_OVERESTIMATE = 1.02
# From one explicit matrix to the next, the order grows by at most this factor, so that a poor guess
# wastes little work.
_MAX_GROWTH = 8
# A refusal says that the projection does better only if its error is below this fraction of the
# method's own, which may be an estimate.
_CLEARLY_BETTER = 0.98


async def smallest_order(
    H: Fraction,
    method: str,
    terms: int | None,
    tolerance: float,
    scale: float,
    max_order: int,
    source: ErrorSource,
) -> tuple[Spec, int | None, float]:
    """Find the smallest matrix of a method for which error * scale <= tolerance.

    Parameters
    ----------
    H, method
        The Hurst index, and the name of a polynomial method.
    terms
        For a method with terms, the number of columns to use, or None for the fewest that will do.
    tolerance, scale
        The largest acceptable error, and the factor that converts an error at T = 1 to its units.
    max_order
        The largest order that is allowed.
    source
        The function that supplies the errors of a matrix.

    Returns
    -------
    The matrix, the number of its terms if the method has terms, and its error at T = 1, unscaled.

    Raises
    ------
    FbmError
        If no allowed order meets the tolerance.
    """
    search = _Search(H, method, tolerance, scale, max_order, source)
    error_formula = closed_form_errors(method)
    if error_formula is None:
        solution = await search.solve_explicit()
        if method != "explicit":
            # A product's error is never below the explicit one, so no smaller order can do.
            solution = await search.search_upwards(solution.order)
    else:
        solution = search.solve_closed_form(error_formula(H, max_order))
        if has_terms(method):
            # That solution uses all its columns. With fewer columns, no smaller order can do.
            terms, generous = await search.choose_terms(solution.order, terms)
            min_order = max(solution.order, terms)
            solution = await search.bisect(min_order - 1, generous, terms)
    return Spec("K", H, solution.order, method), terms, solution.error


class _Solution(NamedTuple):
    """An order that meets the tolerance, and its unscaled error."""

    order: int
    error: float


@dataclass(frozen=True)
class _Search:
    """The stages of one search. Its fields are the arguments of `smallest_order`."""

    H: Fraction
    method: str
    tolerance: float
    scale: float
    max_order: int
    source: ErrorSource

    def solve_closed_form(self, errors: Array) -> _Solution:
        """Return the smallest solution, given the errors at all the allowed orders."""
        order = self._first_within_tolerance(errors)
        if order is None:
            raise self._order_refusal(errors[-1])
        return _Solution(order, float(errors[order - 1]))

    async def solve_explicit(self) -> _Solution:
        """Return the smallest solution for the explicit K, whatever the search's own method."""
        lower_bounds = projection_errors(self.H, self.max_order)
        order = min(BAND, self.max_order)  # no smaller matrix is ever stored
        while True:
            errors = await self.source(Spec("K", self.H, order))
            errors = errors[: self.max_order]
            smallest = self._first_within_tolerance(errors)
            if smallest is not None:
                return _Solution(smallest, float(errors[smallest - 1]))

            # Give up without computing the largest order if even an optimistic forecast fails.
            forecast = np.maximum(extrapolate(errors, self.max_order), lower_bounds)
            optimistic_error = max(forecast[-1] / _MAX_OVERESTIMATE, lower_bounds[-1])
            is_hopeless = optimistic_error * self.scale > self.tolerance
            if is_hopeless or len(errors) == self.max_order:
                raise self._order_refusal(forecast[-1])

            guess = self._first_within_tolerance(forecast) or self.max_order
            order = min(guess, _MAX_GROWTH * len(errors))

    async def choose_terms(
        self, min_order: int, requested_terms: int | None
    ) -> tuple[int, _Solution]:
        """Return the number of terms to use, and a generous order at which they are a solution.

        `min_order` is the smallest order that meets the tolerance with all its terms. The terms
        are the requested ones, or else the fewest that meet it. Too few requested ones are refused.
        """
        most_terms = max(min_order, requested_terms or 0)
        order = eigen.default_order(most_terms, self.max_order)
        errors_by_terms = await self.source(Spec("K", self.H, order, self.method))
        fewest_terms = self._first_within_tolerance(errors_by_terms) or order

        terms = requested_terms or fewest_terms
        error = float(errors_by_terms[terms - 1])
        if terms < fewest_terms:
            raise self._terms_refusal(terms, error, fewest_terms)
        return terms, _Solution(order, error)

    async def search_upwards(self, min_order: int) -> _Solution:
        """Return the smallest solution, given that none is below `min_order`."""
        failing_order = min_order - 1
        step = 1
        while True:
            order = min(failing_order + step, self.max_order)
            error = await self._error_at(order)
            if self._meets_tolerance(error):
                return await self.bisect(failing_order, _Solution(order, error))
            if order == self.max_order:
                raise self._order_refusal(error)
            failing_order = order
            step *= 2

    async def bisect(
        self, failing_order: int, solution: _Solution, terms: int | None = None
    ) -> _Solution:
        """Return the smallest solution above `failing_order`, given one that may be larger."""
        while solution.order - failing_order > 1:
            order = (failing_order + solution.order) // 2
            error = await self._error_at(order, terms)
            if self._meets_tolerance(error):
                solution = _Solution(order, error)
            else:
                failing_order = order
        return solution

    async def _error_at(self, order: int, terms: int | None = None) -> float:
        """Return the method's error at this order, with this many columns or else with all."""
        spec = Spec("K", self.H, order, self.method)
        errors = await self.source(spec)
        return spec.select_error(errors, terms)

    def _meets_tolerance(self, error: float) -> bool:
        return error * self.scale <= self.tolerance

    def _first_within_tolerance(self, errors: Array) -> int | None:
        return first_within(errors * self.scale, self.tolerance)

    def _terms_refusal(self, terms: int, error: float, fewest_terms: int) -> FbmError:
        """Return the refusal for too few terms, given their unscaled error."""
        best_error = error * self.scale
        message = Message(
            self._out_of_reach_for(Setting(terms=terms)),
            f", which gives {best_error:.3g} at best. Use ",
            Remedy(terms=fewest_terms),
            ", or ",
            Remedy(terms=None).worded("leave ", Name("terms"), " out."),
        )
        return FbmError("tolerance", message, best_error=best_error, better_method=None)

    def _order_refusal(self, error_at_max_order: float) -> FbmError:
        """Return the refusal for a tolerance that no allowed order meets, with the best remedy."""
        best_error = float(error_at_max_order * self.scale)
        problem = Message(
            self._out_of_reach_for(Setting(method=self.method)),
            " at ",
            Setting(H=Typed(exact(self.H))),
            f": the largest order, L={self.max_order}, gives about {best_error:.3g}.",
        )
        remedy, better_method = self._remedy(best_error)
        message = Message(problem, " ", remedy)
        return FbmError("tolerance", message, best_error=best_error, better_method=better_method)

    def _out_of_reach_for(self, setting: Setting) -> Message:
        """Return the opening of a refusal."""
        tolerance = Setting(tolerance=Typed(f"{self.tolerance:g}"))
        return Message(tolerance, " is out of reach for ", setting)

    def _remedy(self, best_error: float) -> tuple[Message, str | None]:
        """Return advice for a refusal, and a method that beats this scaled error, if one does."""
        projection = projection_errors(self.H, self.max_order) * self.scale
        order = first_within(projection, self.tolerance)
        if order is not None:
            remedy = Message("Use ", Remedy(method="projection"), f", which meets it at L={order}.")
            return remedy, "projection"

        last_resort = Message(
            "Raise the tolerance, or ask ",
            route("paths"),
            " for ",
            Setting(method="exact"),
            ", which is exact at the requested times.",
        )
        if projection[-1] < _CLEARLY_BETTER * best_error:
            remedy = Message(
                Setting(method="projection"),
                f" does better, with {projection[-1]:.3g}, "
                "but no polynomial of that order meets it. ",
                last_resort,
            )
            return remedy, "projection"
        return Message("No polynomial of that order meets it. ", last_resort), None
