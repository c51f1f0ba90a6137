"""What the public functions return. A server's JSON has the same fields.

A field is declared once, here. Its text under "Attributes" is also its description in OpenAPI.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self, SupportsIndex, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import plotting, summary
from .pictures.canvas import GivenAxes
from .problems import Changes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Result:
    """The base of all results. Each is a frozen dataclass."""

    # The context is what `plot` and `str` need beside the fields, such as a title. It is in a slot, so that
    # `vars`, `dataclasses.asdict` and `pandas.DataFrame` see only the fields.
    __slots__ = ("_context",)
    __dataclass_fields__: ClassVar[dict[str, Any]]

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        """Return the result for an object of a server's JSON. Unknown fields are ignored."""
        values = {}
        for name in cls.__dataclass_fields__:
            if name in document:
                value = document[name]
                values[name] = tuple(value) if isinstance(value, list) else value
        return cls(**values)

    def _with_context(self, context: object) -> Self:
        object.__setattr__(self, "_context", context)
        return self

    def _get_context(self) -> Any:
        """Return the context, or None for a result that the user has made or changed."""
        return getattr(self, "_context", None)

    # Pickle's own way to restore a slot would fail, because the class is frozen.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_context": self._get_context()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._with_context(vars(self).pop("_context", None))


@dataclass(frozen=True)
class Error(_Result):
    """The mean square error with which a polynomial method approximates fBm.

    Attributes
    ----------
    H : float
        The Hurst index.
    L : int
        The order, which is the number of Legendre polynomials.
    T : float
        The horizon. Time runs from 0 to T.
    method : str
        The polynomial method.
    error : float
        The expected integral over [0, T] of the squared difference from fBm.
    relative_error : float
        The error divided by the expected integral of the square of fBm, which is T^(2H+1) / (2H+1).
    terms : int or None
        The number of eigenfunctions, if the method is karhunen-loeve.

    Examples
    --------
    >>> import fbmserve
    >>> [row] = fbmserve.errors(H=0.5, L=1)
    >>> row.error, row.relative_error
    (0.25, 0.5)
    """

    H: float
    L: int
    T: float
    method: str
    error: float
    relative_error: float
    terms: int | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Order(Error):
    """The smallest order that meets a tolerance, together with its error.

    Attributes
    ----------
    H : float
        The Hurst index.
    L : int
        The smallest order that meets the tolerance.
    T : float
        The horizon. Time runs from 0 to T.
    method : str
        The polynomial method.
    error : float
        The mean square error at that order.
    relative_error : float
        The error divided by the expected integral of the square of fBm, which is T^(2H+1) / (2H+1).
    terms : int or None
        The number of eigenfunctions, if the method is karhunen-loeve.
    tolerance : float
        The tolerance that was asked for.
    relative : bool
        Whether the tolerance applies to the relative error.

    Examples
    --------
    >>> import fbmserve
    >>> smallest = fbmserve.order(H=0.7, tolerance=1e-4)
    >>> smallest.L, smallest.error <= smallest.tolerance
    (150, True)
    """

    tolerance: float
    relative: bool


@dataclass(frozen=True)
class Eigenvalue(_Result):
    """One eigenvalue of the Karhunen-Loève expansion of fBm.

    Attributes
    ----------
    terms : int
        Its rank, counted from 1 for the largest.
    eigenvalue : float
        The eigenvalue, which is the variance of its term of the expansion.
    error : float
        The mean square error of the expansion that ends with this term.

    Examples
    --------
    >>> import fbmserve
    >>> [largest] = fbmserve.eigenvalues(H=0.5, terms=1, L=64)
    >>> round(largest.eigenvalue + largest.error, 12)  # the integral of t from 0 to 1
    0.5
    """

    terms: int
    eigenvalue: float
    error: float


@dataclass(frozen=True, repr=False)
class Estimate(_Result):
    """The estimate of H and of the other parameters, for one series, window or pool.

    `print` shows a short summary. A field that does not apply is None.

    Attributes
    ----------
    column : str or int
        The name of the series' column, or else its number from 0.
    n : int
        The number of steps in the series.
    H : float
        The estimate of the Hurst index.
    low : float
        The lower end of the confidence interval for H.
    high : float
        The upper end of the confidence interval for H.
    standard_error : float
        The standard error of H.
    sigma : float
        The standard deviation of the noise over one unit of time, as paths take it.
    drift : float
        The change of the mean in one unit of time, as paths take it.
    fit_p_value : float
        The p-value of Beran's test. It is small if the series does not look like its model.
    warnings : tuple of str
        The reasons to doubt this estimate.
    continuation : dict or None
        With continuation, the parameters with which paths continue the series.
    group : str, int or None
        With group, the label of the series' group.
    noise : float or None
        With noise, the standard deviation of the measurement errors.
    rate : float or None
        With the model ou, the rate at which the series returns to its mean.
    mean : float or None
        With the model ou, the level to which the series returns.
    d : float or None
        With the model arfima, the order of fractional integration, which is H - 1/2.
    beta : float or None
        With the model arfima, the exponent of the spectrum, which is 2d.
    ar : tuple of float or None
        With the model arfima, the autoregressive coefficients, with the signs of R's arima.
    ma : tuple of float or None
        With the model arfima, the moving-average coefficients, with the signs of R's arima.
    series : int or None
        With pool, the number of series that were used.
    start : float or None
        With window, the time at which the window starts.
    end : float or None
        With window, the time at which the window ends.
    reading : str
        One or two sentences that say how the data was read. They are the same for all estimates of a
        call. Two estimates that differ only in them are equal.
    remedies : tuple of dict
        The changes of parameters that end the warnings, best first. A parameter with no value is to be
        left out.
    trend : float or None
        With trend, the change of the mean step in one unit of time.
    trend_error : float or None
        With trend, the standard error of the trend under the fitted model.
    dfa_alpha : float or None
        With dfa, the exponent of detrended fluctuation analysis.
    curves : dict or None
        With curves, the curves of the picture: spectrum, spectrum_means, displacement and, with dfa,
        fluctuation. Each has the lists x, observed and fitted. With scales, fitted_frequencies holds the
        lowest and the highest frequency that was fitted.

    Examples
    --------
    >>> import fbmserve
    >>> path = fbmserve.paths(H=0.3, method="exact", points=1000, seed=1)
    >>> [estimate] = fbmserve.estimate(path, kind="path")
    >>> print(estimate)  # doctest: +ELLIPSIS
    Column 0, 999 steps
    H = 0.3..., 95% interval from 0.2... to 0.3...
    ...
    """

    column: str | int
    n: int
    H: float
    low: float
    high: float
    standard_error: float
    sigma: float
    drift: float
    fit_p_value: float
    warnings: tuple[str, ...]
    continuation: dict[str, Any] | None = None
    group: str | int | None = None
    noise: float | None = None
    rate: float | None = None
    mean: float | None = None
    d: float | None = None
    beta: float | None = None
    ar: tuple[float, ...] | None = None
    ma: tuple[float, ...] | None = None
    series: int | None = None
    start: float | None = None
    end: float | None = None
    reading: str = field(default="", compare=False)
    remedies: tuple[Changes, ...] = field(default=(), hash=False)  # a dict has no hash
    trend: float | None = None
    trend_error: float | None = None
    dfa_alpha: float | None = None
    curves: dict[str, Any] | None = field(default=None, compare=False)

    def plot(self, ax: GivenAxes = None) -> "Axes":
        """Draw the periodogram and the mean square displacement of the series, each beside the fit.

        With `dfa`, a third panel shows the fluctuation function. For a window, the picture shows H over
        time in all windows of its series.

        Unless `estimate` was called with ``curves=True``, the first picture repeats that call to get the
        curves. An estimate that has been pickled cannot do that.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            The Matplotlib axes to draw on, one for each panel. With fewer, the last panels are left out.
            By default, a new figure is made.

        Returns
        -------
        Axes
            The first panel. Its attribute `figure` is the whole figure.

        Examples
        --------
        >>> import fbmserve
        >>> path = fbmserve.paths(H=0.3, method="exact", points=1000, seed=1)
        >>> [estimate] = fbmserve.estimate(path, kind="path")
        >>> len(estimate.plot().figure.axes)
        2
        """
        return plotting.plot_estimate(vars(self), self._get_context(), ax)

    def __str__(self) -> str:
        return summary.describe([vars(self)], self._confidence())

    def __repr__(self) -> str:
        return summary.one_line(vars(self))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Show the summary in IPython and Jupyter."""
        printer.text(str(self))

    def _confidence(self) -> float | None:
        context: plotting.EstimateContext | None = self._get_context()
        return context.call.confidence if context else None


class Estimates(list[Estimate]):
    """The list of estimates that `estimate` returns. It can also print and plot them together.

    Examples
    --------
    >>> import fbmserve
    >>> paths = fbmserve.paths(H=0.3, method="exact", points=1000, paths=2, seed=1)
    >>> estimates = fbmserve.estimate(paths, kind="path")
    >>> [estimate.column for estimate in estimates]
    [0, 1]
    """

    def plot(self, ax: GivenAxes = None) -> "Axes":
        """Draw the picture of each estimate, for at most six series. For windows, draw H over time.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            The Matplotlib axes to draw on, which the series share equally. Windows need only one.
            By default, a new figure is made.

        Returns
        -------
        Axes
            The first panel. Its attribute `figure` is the whole figure.

        Examples
        --------
        >>> import fbmserve
        >>> path = fbmserve.paths(H=0.3, method="exact", points=1001, seed=1)
        >>> fbmserve.estimate(path, kind="path", window=200).plot().get_ylabel()
        'H'
        """
        contexts = [estimate._get_context() for estimate in self]
        return plotting.plot_estimates([vars(estimate) for estimate in self], contexts, ax)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Estimate: ...
    @overload
    def __getitem__(self, index: slice) -> "Estimates": ...
    def __getitem__(self, index: SupportsIndex | slice) -> "Estimate | Estimates":
        if isinstance(index, slice):
            return Estimates(super().__getitem__(index))
        return super().__getitem__(index)

    def __repr__(self) -> str:
        # It is a list like any other, so the user may have emptied it or put anything into it.
        if not self or not all(isinstance(item, Estimate) for item in self):
            return super().__repr__()
        return summary.describe([vars(estimate) for estimate in self], self[0]._confidence())


@dataclass(frozen=True, eq=False)
class _Sample(_Result):
    """Sampled values. NumPy takes such an object for its `data`."""

    data: NDArray[Any]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is None:  # NumPy 1, which the client allows, takes no such value
            return np.asarray(self.data, dtype)
        return np.array(self.data, dtype, copy=copy)


@dataclass(frozen=True, eq=False)
class Paths(_Sample):
    """Sampled paths, with exact figures for how near their distribution is to the true one.

    ``numpy.asarray(paths)`` is ``paths.data``.

    Attributes
    ----------
    data : ndarray
        The values, with a row for each path. With several coordinates, the shape is paths x dimensions x
        times.
    times : ndarray
        The times of the values.
    seed : int or None
        The seed that gives these paths again. There is none if you gave your own normals.
    error : float
        The mean square error of the noise that drives the process. It is 0 unless the paths are
        polynomials.
    relative_error : float
        The error divided by the expected integral of the square of that noise.
    increment_variance_ratio : float
        The variance of the noise's steps between neighbouring times, divided by their true variance. A
        ratio below 1 means that the paths are too smooth.
    warnings : tuple of str
        The ways in which these paths may mislead.
    variance_ratio : float
        The variance of the paths divided by the true variance, at the time where that ratio is furthest
        from 1.
    area_variance_ratio : float or None
        For the signature of several coordinates, the variance of the area between two of them, divided
        by its true variance.
    remedies : tuple of dict
        The changes of parameters that end the warnings, best first. A parameter with no value is to be
        left out.

    Examples
    --------
    >>> import fbmserve
    >>> paths = fbmserve.paths(H=0.7, method="exact", points=5, paths=2, seed=1)
    >>> paths.data.shape, paths.times.tolist()
    ((2, 5), [0.0, 0.25, 0.5, 0.75, 1.0])
    """

    times: NDArray[np.float64]
    seed: int | None
    error: float
    relative_error: float
    increment_variance_ratio: float
    warnings: tuple[str, ...]
    variance_ratio: float = float("nan")  # which it stays if a server is too old to send it
    area_variance_ratio: float | None = None
    remedies: tuple[Changes, ...] = ()

    def plot(self, ax: GivenAxes = None) -> "Axes":
        """Draw the paths over time, or as tracks in the plane if they have two coordinates.

        Only the first 100 paths are drawn.

        Parameters
        ----------
        ax : Axes, optional
            The Matplotlib axes to draw on. By default, a new figure is made.

        Returns
        -------
        Axes
            The axes that were drawn on. Their attribute `figure` is the whole figure.

        Examples
        --------
        >>> import fbmserve
        >>> ax = fbmserve.paths(H=0.7, method="exact", paths=3, seed=1).plot()
        >>> len(ax.lines)
        3
        """
        return plotting.plot_paths(self.data, self.times, self.seed, self._get_context() or {}, ax)


@dataclass(frozen=True, eq=False)
class Noise(_Sample):
    """Sampled noise whose spectrum follows a power law.

    ``numpy.asarray(noise)`` is ``noise.data``.

    Attributes
    ----------
    data : ndarray
        The values, with a row for each series.
    times : ndarray
        The times of the values, in seconds from 0.
    seed : int or None
        The seed that gives this noise again. There is none if you gave your own normals.
    sigma : float
        The standard deviation of the white noise from which the series is filtered.
    level : float
        The one-sided spectral density at 1 Hz. Each of sigma and level follows from the other.

    Examples
    --------
    >>> import fbmserve
    >>> white = fbmserve.noise(beta=0, points=3, dt=0.5, sigma=2, seed=1)
    >>> white.times.tolist(), white.level  # the density of white noise is 2 dt sigma^2
    ([0.0, 0.5, 1.0], 4.0)
    """

    times: NDArray[np.float64]
    seed: int | None
    sigma: float
    level: float

    def plot(self, ax: GivenAxes = None) -> "Axes":
        """Draw the series, and below them their mean periodogram over the exact spectrum.

        Only the first 100 series are drawn.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            The Matplotlib axes to draw on. With one, only the series are drawn, and with two, the
            spectrum is drawn too. By default, a new figure is made.

        Returns
        -------
        Axes
            The first panel. Its attribute `figure` is the whole figure.

        Examples
        --------
        >>> import fbmserve
        >>> series, spectrum = fbmserve.noise(beta=1, seed=1).plot().figure.axes
        >>> spectrum.get_xscale()
        'log'
        """
        return plotting.plot_noise(self.data, self.times, self.seed, self._get_context() or {}, ax)


@dataclass(frozen=True, eq=False)
class Fields(_Sample):
    """Sampled fractional Brownian surfaces or volumes.

    ``numpy.asarray(fields)`` is ``fields.data``.

    Attributes
    ----------
    data : ndarray
        The values. The first axis counts the fields, and the other axes are those of the shape.
    spacing : tuple of float
        The distance between neighbouring points along each axis.
    seed : int or None
        The seed that gives these fields again. There is none if you gave your own normals.
    warnings : tuple of str
        The warnings about this request.
    remedies : tuple of dict
        The changes of parameters that end the warnings, best first. A parameter with no value is to be
        left out.

    Examples
    --------
    >>> import fbmserve
    >>> surfaces = fbmserve.fields(H=0.8, shape=(3, 5), fields=2, seed=1)
    >>> surfaces.data.shape, surfaces.spacing
    ((2, 3, 5), (0.25, 0.25))
    """

    spacing: tuple[float, ...]
    seed: int | None
    warnings: tuple[str, ...]
    remedies: tuple[Changes, ...] = ()

    def plot(self, ax: GivenAxes = None) -> "Axes":
        """Draw the first field: a surface as a shaded relief, or a volume as its three middle slices.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            The Matplotlib axes to draw on. A volume takes up to three. By default, a new figure is made.

        Returns
        -------
        Axes
            The first panel. Its attribute `figure` is the whole figure.

        Examples
        --------
        >>> import fbmserve
        >>> ax = fbmserve.fields(H=0.8, shape=(64, 64), seed=1).plot()
        >>> len(ax.images)
        1
        """
        context = self._get_context() or {}
        return plotting.plot_fields(self.data, self.spacing, self.seed, context, ax)
