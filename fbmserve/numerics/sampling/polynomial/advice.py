"""Name the changes to a request that would end the warning about its polynomial.

An exact method always does. So may method=projection, a larger order L, or fewer points. To measure
each candidate would take its matrix, so its accuracy is predicted instead.

The prediction starts from the mean square error on [0, 1], and splits it into two parts:

- The *detail* is what is finer than about 1 / L. It is taken to be proportional to the error of
  method=projection, which is the least that any polynomial has, and is known at every order. See
  docs/mathematics.md, under "Errors".
- The *singular* part comes from the singularity of fBm's kernel at 0, for H above 1/2. It is all
  the error beyond that of the projection. It is modelled as a random multiple of t^(2H-1) that the
  path lacks, whose variance falls like L^(4H-4).

From those follows the *loss*, the share of the true variance that the polynomial lacks, at each of
the *probes*: the times and steps at which accuracy.py measures it. The formulas for the losses are
fitted to exact ones, and are no bounds. tests/advice/test_warnings.py checks that each remedy
ends its warning.
"""

from dataclasses import dataclass

import numpy as np

from fbmserve.messages import Changes, Message, Part, Remedy, Setting, join
from fbmserve.numerics import Array
from fbmserve.numerics.matrices.errors import projection_errors
from fbmserve.numerics.processes import fbm
from fbmserve.numerics.sampling.fidelity import TOLERANCE
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.polynomial.true_variances import (
    MAX_RELATIVE_ERROR,
    ORDER_PER_RELAXATION_TIME,
    Probes,
    select_probes,
)
from fbmserve.numerics.sampling.times import even_times

# The next four numbers are tuned, not derived.
# A prediction is rough, so a remedy is named only if it stays within this share of each limit.
_SAFETY_MARGIN = 0.85
# The variance that the detail has at t = 1/2, over its mean on [0, 1].
_DETAIL_AT_MIDPOINT = 1.6
# The Levy area between two coordinates has too little variance. That loss falls more slowly at
# first than in the limit, so its exponent is scaled by this.
_AREA_DECAY_FACTOR = 0.9
# From this order on, and for H above 1/2, method=projection gets the area's variance right.
_MIN_PROJECTION_ORDER_FOR_AREA = 32

# A polynomial of order 1 is a constant, and cannot follow a drift.
_MIN_ORDER = 2
# The numbers of points that may be proposed, from the most to the fewest: 2^20 + 1 down to 9.
_POINT_COUNTS: tuple[int, ...] = tuple(2**exponent + 1 for exponent in range(20, 2, -1))


@dataclass(frozen=True)
class RemedyOptions:
    """The remedies that the rest of the request, and the server's limits, leave open.

    Attributes
    ----------
    max_order
        The largest L that may be proposed.
    exact
        How to ask for an exact method instead, such as "method=exact without times".
    exact_is_lossless
        Whether that keeps the output, the times and all else that was requested. If not, it is
        named last.
    projection
        Whether method=projection can serve the request.
    allows_other_polynomial
        Whether another polynomial may be proposed at all. That is not so if the caller supplies
        the normals or leaves out terms, or if the coordinates differ, as in their H.
    """

    max_order: int
    exact: Message
    exact_is_lossless: bool
    projection: bool
    allows_other_polynomial: bool


@dataclass(frozen=True)
class Inaccuracy:
    """What was measured of the polynomial that the request has now."""

    error: float  # the mean square error of the noise on [0, 1]
    largest_loss: float  # among the times of the probes, and the mean over their steps
    area_ratio: float | None  # the area's variance over the true one, if the output has an area


@dataclass(frozen=True)
class _ErrorModel:
    """The predicted error of one method. Entry L - 1 of each array belongs to the order L."""

    H: float
    detail_errors: Array  # the mean square error that is due to the detail
    singular_variances: Array  # of the multiple of t^(2H-1) that the path lacks

    def largest_loss(self, order: int, probes: Probes) -> float:
        """Predict the largest of the losses at the times, and of the mean loss of the steps."""
        time_losses = self._missing_at_times(order, probes.times) / probes.variances
        step_losses = self._missing_in_steps(order, probes) / probes.step_variances
        largest: float = max(time_losses.max(initial=0), float(np.mean(step_losses)))
        return largest

    def is_accurate(self, order: int, probes: Probes, loss_factor: float = 1.0) -> bool:
        """Predict whether this order is free of warnings, with its losses times `loss_factor`."""
        if order < max(ORDER_PER_RELAXATION_TIME * probes.rate, _MIN_ORDER):
            return False
        has_small_error = self._relative_error(order) <= _SAFETY_MARGIN * MAX_RELATIVE_ERROR
        # That error describes only the noise, so a mean-reverting process is not warned of it.
        if not (has_small_error or probes.is_mean_reverting):
            return False
        loss = loss_factor * self.largest_loss(order, probes)
        return bool(loss <= _SAFETY_MARGIN * TOLERANCE)

    def _relative_error(self, order: int) -> float:
        """Predict the mean square error, over the integral 1 / (2H + 1) of the true variance."""
        error = self.detail_errors[order - 1]
        singular_variance = self.singular_variances[order - 1]
        if singular_variance != 0:
            error += singular_variance / (4 * self.H - 1)  # by the integral of t^(4H-2)
        return float(error * (2 * self.H + 1))

    def _missing_at_times(self, order: int, times: Array) -> Array:
        """Predict the variance that the polynomial lacks at each time."""
        H = self.H
        # The detail is spread as an arch over the interval, with a narrow peak at each end.
        arch = _DETAIL_AT_MIDPOINT * (4 * times * (1 - times)) ** H
        distances_to_end = np.minimum(times, 1 - times)
        peaks = (1 + 2 * H) / np.sqrt(1 + 2 * order**2 * distances_to_end)
        missing: Array = self.detail_errors[order - 1] * np.maximum(arch, peaks)

        singular_variance = self.singular_variances[order - 1]
        if singular_variance != 0:
            missing += singular_variance * times ** (4 * H - 2)
        return missing

    def _missing_in_steps(self, order: int, probes: Probes) -> Array:
        """Predict the variance that the polynomial lacks in each step."""
        # A long step lacks the detail at both its ends. One of 1 / L or less lacks twice as much.
        relative_lengths = np.maximum(order * probes.step_lengths, 1)
        missing: Array = self.detail_errors[order - 1] * (2 + 2 / relative_lengths)

        singular_variance = self.singular_variances[order - 1]
        if singular_variance != 0:
            exponent = 2 * self.H - 1
            rises = probes.step_ends**exponent - probes.step_starts**exponent
            missing += singular_variance * rises**2
        return missing


class _RemedySearch:
    """The search for changes that keep a polynomial method and end its warning."""

    def __init__(
        self,
        model: PathModel,
        probes: Probes,
        inaccuracy: Inaccuracy,
        remedy_options: RemedyOptions,
    ) -> None:
        assert model.order is not None
        self._model = model
        self._probes = probes
        self._remedy_options = remedy_options
        self._area_ratio = inaccuracy.area_ratio
        self._H = float(model.hurst)
        self._order = model.order
        powers_of_two = [2**exponent for exponent in range(remedy_options.max_order.bit_length())]
        self._larger_orders: list[int] = [order for order in powers_of_two if order > model.order]

        self._projection_errors = projection_errors(model.hurst, remedy_options.max_order)
        self._least_error = self._projection_errors[model.order - 1]
        self._singular_error = 0.0
        if self._H > 0.5 and model.expansion is fbm.EXPANSION:
            self._singular_error = max(inaccuracy.error - self._least_error, 0)
        self._present_method = self._extrapolate(inaccuracy.error)

        # If the measured loss exceeds the predicted one, it is taken to do so after a change too.
        predicted_loss = self._present_method.largest_loss(model.order, probes)
        self._loss_factor = max(inaccuracy.largest_loss / predicted_loss, 1.0)

    def remedies(self) -> list[Part]:
        """Return each change that is predicted to end the warning alone."""
        remedies: list[Part] = []
        larger_order = self._larger_order()
        projection_order = self._projection_order()
        # Another method is worth naming only if it needs a lower order than the present one does.
        if projection_order and (larger_order is None or projection_order < larger_order):
            remedies.append(self._projection_remedy(projection_order))
        if larger_order:
            remedies.append(self._order_remedy(larger_order))
        points = self._fewer_points()
        if points:
            remedies.append(Remedy(points=points, times=None).worded(Setting(points=points)))
        return remedies

    def _order_remedy(self, order: int) -> Part:
        """Return the change to this order. The prediction holds if all its terms are used."""
        if self._model.terms:
            return Remedy(L=order, terms=None).worded(Setting(L=order))
        return Remedy(L=order)

    def _projection_remedy(self, order: int) -> Message:
        """Return the change to method=projection at this order."""
        changes: Changes = {"method": "projection"}
        words: list[Part] = [Setting(method="projection")]
        if order != self._order:
            changes["L"] = order
            words += [" with ", Setting(L=order)]
        if self._model.terms:
            changes["terms"] = None
        return Remedy(**changes).worded(*words)

    def _extrapolate(self, error: float) -> _ErrorModel:
        """Return the present method's error at every order, given that at the present order."""
        H = self._H
        detail_error = error - self._singular_error
        # The square of t^(2H-1) has the integral 1 / (4H - 1).
        singular_variance = self._singular_error * (4 * H - 1)
        relative_orders = np.arange(1, self._remedy_options.max_order + 1) / self._order
        return _ErrorModel(
            H,
            detail_errors=self._projection_errors * detail_error / self._least_error,
            singular_variances=singular_variance * relative_orders ** (4 * H - 4),
        )

    def _larger_order(self) -> int | None:
        """Return the least power of two at which the present method is accurate, if any."""
        for order in self._larger_orders:
            is_accurate = self._present_method.is_accurate(order, self._probes, self._loss_factor)
            if is_accurate and self._has_accurate_area(order):
                return order
        return None

    def _has_accurate_area(self, order: int) -> bool:
        """Predict whether the present method gets the area's variance right at this order."""
        if self._area_ratio is None:
            return True
        # The loss falls like a power of the order. The slowest of its parts sets that power.
        # Fine detail loses L^-(4H-1), but no faster than 1/L. The singularity at 0 loses L^-(4-4H).
        decay = min(4 * self._H - 1, 1)
        if self._singular_error != 0:
            decay = min(decay, 4 - 4 * self._H)
        reduction = (self._order / order) ** (_AREA_DECAY_FACTOR * decay)
        loss = abs(self._area_ratio - 1) * reduction
        return bool(loss <= _SAFETY_MARGIN * TOLERANCE)

    def _projection_order(self) -> int | None:
        """Return the least order, from the present one on, at which a projection is accurate.

        The result is None if there is none, or if that method is not worth proposing.
        """
        if self._model.method == "projection" or not self._remedy_options.projection:
            return None
        # A projection removes only the singular part, so that must be most of the error.
        if self._singular_error <= self._least_error:
            return None

        no_singular_part = np.zeros_like(self._projection_errors)
        projection = _ErrorModel(self._H, self._projection_errors, no_singular_part)
        for order in [self._order, *self._larger_orders]:
            has_accurate_area = self._area_ratio is None or order >= _MIN_PROJECTION_ORDER_FOR_AREA
            if has_accurate_area and projection.is_accurate(order, self._probes):
                return order
        return None

    def _fewer_points(self) -> int | None:
        """Return the most points, fewer than now, at which the present polynomial is accurate.

        The result is None if there is no such number, or if `points` cannot describe the times.
        """
        if not has_even_times_from_zero(self._model):
            return None
        for points in _POINT_COUNTS:
            if points >= len(self._model.times):
                continue
            probes = select_probes(self._model, even_times(points, 1))
            if self._present_method.is_accurate(self._order, probes, self._loss_factor):
                return points
        return None


def advice(
    model: PathModel, probes: Probes, inaccuracy: Inaccuracy, remedy_options: RemedyOptions
) -> Message:
    """Return the last sentence of a warning, which lists its remedies with the best first."""
    exact = Message(remedy_options.exact, " (exact at the requested times; it takes no L)")
    others = []
    if remedy_options.allows_other_polynomial:
        others = _RemedySearch(model, probes, inaccuracy, remedy_options).remedies()
    remedies = [exact, *others] if remedy_options.exact_is_lossless else [*others, exact]
    return Message("Use ", join(", or ", remedies), ".")


def has_even_times_from_zero(model: PathModel) -> bool:
    """Return whether the times are those that `points` gives without a `start`."""
    if model.start is not None or len(model.times) < 2:
        return False
    return np.array_equal(model.times, even_times(len(model.times), float(model.horizon)))
