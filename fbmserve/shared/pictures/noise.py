"""The picture of noise: the series, and below them their mean periodogram over the exact spectrum.

In a periodogram, a steep spectrum leaks from low frequencies into high ones. So each series is
differenced until it is stationary, and is tapered by Hann's window. The gain of the differences is
then divided out again.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from . import paths, spectra
from .canvas import Array, Canvas, Drawing

# A series of at most this many values has none to spare for differences.
_TOO_SHORT_TO_DIFFERENCE = 8
# The periodogram of a longer series leaves out under 2% at its end, so that its length has no prime factor
# above 127. The FFT of any other length may take several times the memory and the time.
_LONGEST_WHOLE_SERIES = 2**14
_LEADING_BITS = 7
# The exact spectrum is computed for this many frequencies at a time, since it takes complex arrays.
_FREQUENCIES_PER_CHUNK = 2**16
# The parameters with which the output "normals" is drawn.
_WHITE_NOISE = {"beta": 0.0, "sigma": 1.0, "corner": None, "ar": (), "ma": ()}


def prepare(
    title: str, fields: Mapping[str, Any], length: int, series: Iterable[Array], inches: float
) -> Drawing:
    """Reduce series of this length, which are read one by one, to what a picture of this width shows.

    `fields` are those of the answer: `output`, and the parameters that `density` needs. Without `beta`,
    which an older server does not send to a client, the spectrum is left out.
    """
    if fields.get("output") == "normals":
        fields = {**fields, **_WHITE_NOISE}
    dt = fields["dt"]
    times = np.arange(length, dtype=float) * dt
    if "beta" not in fields:
        return partial(_draw, title, paths.visible_lines(times, series, inches), None)

    periodogram = _MeanPeriodogram(length, fields["beta"])
    lines = paths.visible_lines(times, periodogram.adding(series), inches)
    omega = periodogram.omega
    measured = 2 * dt * periodogram.mean()
    chunks = np.array_split(omega, len(omega) // _FREQUENCIES_PER_CHUNK + 1)
    exact = np.concatenate([density(fields, chunk) for chunk in chunks])

    curves = {}
    if measured.any() and exact.all():  # logarithmic axes cannot show zeros
        curves = spectra.condense(omega / (2 * np.pi * dt), measured, exact)
    return partial(_draw, title, lines, curves)


def _draw(
    title: str, lines: paths.Lines, curves: Mapping[str, spectra.Curve] | None, canvas: Canvas
) -> None:
    """Draw the series. Unless `curves` is None, add a panel for the spectrum."""
    above, *below = canvas.panels(title, rows=1 if curves is None else 2)
    above.set(xlabel="time, in s", ylabel="x(t)")
    paths.draw_lines(above, lines)
    if not below:
        return
    [axes] = below
    axes.set(xlabel="frequency, in Hz", ylabel="density, one-sided")
    if curves:
        spectra.draw(axes, curves, "exact spectrum")
        axes.legend(fontsize="small")


def density(fields: Mapping[str, Any], omega: Array) -> Array:
    """Return the one-sided spectral density of noise, at angular frequencies in radians per step.

    With z = exp(-i omega) and a = exp(-2 pi corner dt), it is

        2 dt sigma^2 |1 - a z|^-beta |1 + ma_1 z + ...|^2 / |1 - ar_1 z - ...|^2.
    """
    dt = fields["dt"]
    a = math.exp(-2 * math.pi * (fields.get("corner") or 0) * dt)
    # This is |1 - a z|^2, in a form that does not cancel at low frequencies.
    difference_gain = (1 - a) ** 2 + 4 * a * np.sin(omega / 2) ** 2

    z = np.exp(-1j * omega)
    numerator = np.polynomial.polynomial.polyval(z, np.r_[1, fields.get("ma", ())])
    denominator = np.polynomial.polynomial.polyval(z, np.r_[1, np.negative(fields.get("ar", ()))])
    filter_gain = np.abs(numerator / denominator) ** 2

    white_density = 2 * dt * fields["sigma"] ** 2
    return np.asarray(white_density * difference_gain ** (-fields["beta"] / 2) * filter_gain)


class _MeanPeriodogram:
    """The mean periodogram of series that are seen one at a time. For white noise it is near sigma^2."""

    def __init__(self, length: int, beta: float) -> None:
        # Each difference lowers beta by 2. This many leave it below 1/2.
        self._differences = max(math.floor(beta / 2 + 0.75), 0)
        if length <= _TOO_SHORT_TO_DIFFERENCE:
            self._differences = 0
        n = length - self._differences
        if n > _LONGEST_WHOLE_SERIES:
            n -= n % 2 ** (n.bit_length() - _LEADING_BITS)
        self._window = np.hanning(n + 2)[1:-1]  # without the zeros at its ends
        self.omega = 2 * np.pi * np.arange(1, n // 2 + 1) / n
        self._total_power = np.zeros(len(self.omega))
        self._count = 0

    def adding(self, series: Iterable[Array]) -> Iterator[Array]:
        """Yield each series, after adding its periodogram to the total."""
        for values in series:
            self._total_power += self._power(values)
            self._count += 1
            yield values

    def _power(self, values: Array) -> Array:
        tapered = self._window * np.diff(values, self._differences)[: len(self._window)]
        return np.asarray(np.abs(np.fft.rfft(tapered)[1:]) ** 2)

    def mean(self) -> Array:
        """Return the mean at each of the frequencies `omega`, over all series so far."""
        difference_gain = (2 * np.sin(self.omega / 2)) ** (2 * self._differences)
        window_power = np.sum(self._window**2)
        return np.asarray(self._total_power / (self._count * window_power * difference_gain))
