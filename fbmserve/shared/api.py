"""The public functions: one signature and one docstring for each, which the library and the client share.

The functions of `fbmserve` are the methods of one `Api` object, and `Client` is a subclass of `Api`. Each
method makes a request from its arguments, has it answered, and wraps the reply in a result.

The defaults in the signatures are for readers and editors. Inside a method, a parameter that the caller left
out is None, and the task applies the default. `calling.task` explains why.

A parameter needs no code here beyond its place in the signature and the docstring.
tests/api/test_parameters.py fails if those disagree with the task's request model or with the manual.
"""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arguments import (
    Coefficients,
    Floats,
    FloatType,
    Labels,
    Number,
    Numbers,
    Pairs,
    Rows,
    Scales,
    Series,
    Span,
)
from .calling import Caller, Reply, Request, output_of, task
from .plotting import EstimateContext
from .refitting import EstimateCall
from .results import Eigenvalue, Error, Estimate, Estimates, Fields, Noise, Order, Paths

# An editor completes the literals. Each type also allows `str`, so that a variable may hold the choice.
MatrixName: TypeAlias = Literal["K", "S", "A", "P", "F"] | str
PolynomialMethod: TypeAlias = (
    Literal["explicit", "product", "product-alt", "projection", "karhunen-loeve"] | str
)
PathMethod: TypeAlias = Literal["exact", "multiscale", "grid"] | PolynomialMethod
Process: TypeAlias = Literal["fbm", "bridge", "ou", "riemann-liouville", "multifractional"] | str
PathOutput: TypeAlias = (
    Literal["path", "increments", "coefficients", "normals", "driver", "signature"] | str
)
Kind: TypeAlias = Literal["path", "increments"] | str
Model: TypeAlias = Literal["fbm", "ou", "arfima"] | str

# The fields of a reply that the picture of a sample needs beside the sample itself.
_PICTURE_FIELDS = ("title", "beta", "dt", "sigma", "corner", "ar", "ma")


class Api(Caller):
    """The functions of fbmserve. In each of them, passing None is the same as leaving an argument out."""

    @task
    def matrix(
        self,
        name: MatrixName = "K",
        *,
        L: int,
        H: Number | None = None,
        alpha: Number | None = None,
        beta: Number | None = None,
        T: Number | None = 1,
        method: PolynomialMethod | None = "explicit",
        terms: int | None = None,
        rows: Span | None = None,
        cols: Span | None = None,
        digits: int | None = None,
    ) -> NDArray[Any]:
        """Return a matrix of the Legendre expansion of fractional Brownian motion (fBm).

        The matrix K turns a vector of independent standard normals into the Legendre coefficients of a
        path. With ``T=1`` and ``method="explicit"``, every entry is correctly rounded. The method is
        from the paper by Rybakov (2025), whose full reference is `fbmserve.CITATION`.

        Parameters
        ----------
        name : {"K", "S", "A", "P", "F"}, default "K"
            The matrix. "K" is the kernel of fBm and "S" is its covariance, and both need `H`. "A"
            multiplies by t^alpha and "F" is the vector of the coefficients of t^alpha, and both need
            `alpha`. "P" is fractional integration, and needs `beta`.
        L : int
            The order, which is the number of Legendre polynomials. The matrix is L x L.
        H : float, Fraction or str, optional
            The Hurst index, above 0 and below 1. A float stands for its shortest decimal, so 0.7 is
            exactly 7/10. For a third, pass ``Fraction(1, 3)`` or ``"1/3"``.
        alpha : float, Fraction or str, optional
            The exponent of the power function t^alpha, above -1/2 and at most 16.
        beta : float, Fraction or str, optional
            The order of integration, above -0.98 and at most 16. A negative order gives a derivative.
        T : float, Fraction or str, default 1
            The horizon. Time runs from 0 to T.
        method : {"explicit", "product", "product-alt", "projection", "karhunen-loeve"}, default "explicit"
            The way in which K is made. "explicit" is Theorem 1 of the paper. "product" and "product-alt"
            multiply the matrices A and P. "projection" has the smallest error for a given order, and
            "karhunen-loeve" has the smallest error for a given number of normals.
        terms : int, optional
            The number of columns that "karhunen-loeve" keeps. By default, it keeps all L.
        rows : int, slice or range, optional
            The rows to return, counted from 0. By default, all rows are returned.
        cols : int, slice or range, optional
            The columns to return, counted from 0. By default, all columns are returned.
        digits : int, optional
            The number of significant digits, if you need more than a float has.

        Returns
        -------
        ndarray
            A new array of floats, or of `Decimal` objects if `digits` is given.

        Raises
        ------
        FbmError
            If an argument is not allowed. The message says why, and what to pass instead.

        See Also
        --------
        errors : The mean square error of the expansion.
        order : The smallest order that meets a tolerance.

        Examples
        --------
        >>> import fbmserve
        >>> K = fbmserve.matrix(H=0.7, L=4)
        >>> K.shape, float(K[0, 0])
        ((4, 4), 0.44208316641946044)
        >>> fbmserve.matrix("F", alpha=2, L=1, digits=25)[0]
        Decimal('0.3333333333333333333333333')
        """
        request = self._request("matrix", locals())
        entries = self._reply("matrix", request).data
        assert entries is not None
        if digits is None:
            return entries
        to_decimals = np.frompyfunc(Decimal, 1, 1)
        return np.asarray(to_decimals(entries.astype(str)))

    @task
    def errors(
        self,
        H: Numbers | None = None,
        L: int | Iterable[int] | None = None,
        *,
        T: Number | None = 1,
        method: PolynomialMethod | Iterable[PolynomialMethod] | None = "explicit",
        terms: int | Iterable[int] | None = None,
    ) -> list[Error]:
        """Return the exact mean square error with which a polynomial approximates fBm.

        With no arguments, the result is Table 1 of Rybakov (2025).

        Parameters
        ----------
        H : float or list of float, optional
            The Hurst indices, each above 0 and below 1. By default, they are 0.1, 0.2, ..., 0.9.
        L : int or list of int, optional
            The orders, which are numbers of Legendre polynomials. By default, they are 4, 8, ..., 1024.
        T : float, Fraction or str, default 1
            The horizon. Time runs from 0 to T.
        method : {"explicit", "product", "product-alt", "projection", "karhunen-loeve"}, default "explicit"
            The method, as in `matrix`. It may also be a list of methods.
        terms : int or list of int, optional
            The number of eigenfunctions that "karhunen-loeve" keeps. By default, it keeps all L. If
            `terms` is given and `L` is not, L is 1024, or more if that many terms need it.

        Returns
        -------
        list of Error
            One error for each combination of method, H, L and terms, in that order.

        Raises
        ------
        FbmError
            If an argument is not allowed. The message says why, and what to pass instead.

        See Also
        --------
        order : The smallest order that meets a tolerance.

        Examples
        --------
        >>> import fbmserve
        >>> for row in fbmserve.errors(H=0.7, L=[16, 64]):
        ...     print(row.L, round(row.error, 6))
        16 0.001924
        64 0.000305
        """
        request = self._request("errors", locals())
        reply = self._reply("errors", request)
        return [Error.from_json(row) for row in reply.fields["errors"]]

    @task
    def order(
        self,
        H: Number,
        tolerance: float,
        *,
        relative: bool | None = False,
        T: Number | None = 1,
        method: PolynomialMethod | None = "explicit",
        terms: int | None = None,
    ) -> Order:
        """Return the smallest order L whose mean square error meets a tolerance.

        Parameters
        ----------
        H : float, Fraction or str
            The Hurst index, above 0 and below 1.
        tolerance : float
            The largest acceptable mean square error.
        relative : bool, default False
            Whether the tolerance applies to the relative error, and not to the absolute error.
        T : float, Fraction or str, default 1
            The horizon. Time runs from 0 to T.
        method : {"explicit", "product", "product-alt", "projection", "karhunen-loeve"}, default "explicit"
            The method, as in `matrix`.
        terms : int, optional
            The number of eigenfunctions that "karhunen-loeve" keeps. By default, it keeps the fewest that
            meet the tolerance.

        Returns
        -------
        Order
            The order `L`, with its `error` and `relative_error`.

        Raises
        ------
        FbmError
            If an argument is not allowed, or if no allowed order meets the tolerance. The message then
            estimates the smallest error that can be reached.

        See Also
        --------
        errors : The error at any order.

        Examples
        --------
        >>> import fbmserve
        >>> fbmserve.order(H=0.7, tolerance=1e-4).L
        150
        """
        request = self._request("order", locals())
        return Order.from_json(self._reply("order", request).fields)

    @task
    def eigenvalues(
        self, H: Number, terms: int | None = 10, *, L: int | None = None, T: Number | None = 1
    ) -> list[Eigenvalue]:
        """Return the largest eigenvalues of the covariance of fBm.

        They are the variances of the terms of the Karhunen-Loève expansion. Each is a lower bound that
        rises with L.

        Parameters
        ----------
        H : float, Fraction or str
            The Hurst index, above 0 and below 1.
        terms : int, default 10
            The number of eigenvalues.
        L : int, optional
            The order of the matrix from which they are computed. By default, it is 1024, or more if that
            many terms need it.
        T : float, Fraction or str, default 1
            The horizon. Time runs from 0 to T.

        Returns
        -------
        list of Eigenvalue
            The eigenvalues in descending order.

        Raises
        ------
        FbmError
            If an argument is not allowed. The message says why, and what to pass instead.

        See Also
        --------
        matrix : With the method karhunen-loeve, the columns of K are the scaled eigenfunctions.

        Examples
        --------
        The largest eigenvalue of Brownian motion is 4 / pi^2.

        >>> import fbmserve
        >>> [largest] = fbmserve.eigenvalues(H=0.5, terms=1, L=64)
        >>> round(largest.eigenvalue, 6)
        0.405285
        """
        request = self._request("eigenvalues", locals())
        reply = self._reply("eigenvalues", request)
        return [Eigenvalue.from_json(row) for row in reply.fields["eigenvalues"]]

    @task
    def paths(
        self,
        H: Numbers,
        *,
        method: PathMethod | None = "explicit",
        paths: int | None = 1,
        points: int | None = 129,
        T: Number | None = 1,
        start: Number | None = 0,
        times: Floats | None = None,
        seed: int | None = None,
        rng: np.random.Generator | None = None,
        first: int | None = 0,
        normals: Rows | None = None,
        process: Process | None = "fbm",
        x0: Numbers | None = 0,
        drift: Numbers | None = 0,
        sigma: Numbers | None = 1,
        end: Numbers | None = 0,
        rate: Number | None = 1,
        mean: Number | None = 0,
        stationary: bool | None = False,
        hurst_at: Pairs | None = None,
        given: Pairs | None = None,
        dimensions: int | None = None,
        correlation: Floats | None = None,
        L: int | None = 1024,
        terms: int | None = None,
        output: PathOutput | None = "path",
        depth: int | None = 2,
        with_time: bool | None = False,
        dtype: FloatType | None = "float64",
        **options: Any,
    ) -> Paths:
        """Sample paths of fractional Brownian motion (fBm), or of a process that it drives.

        For most simulations, pass ``method="exact"``. The default method gives the Legendre polynomials
        of the paper by Rybakov (2025), on which this project is built. They are too smooth at fine
        scales, and a warning says when that matters.

        Parameters
        ----------
        H : float, Fraction, str or list
            The Hurst index, above 0 and below 1. Paths are rough below 1/2, and persistent above it. A
            list gives an index for each coordinate.
        method : {"exact", "multiscale", "grid", "explicit", "product", "product-alt", "projection", \
"karhunen-loeve"}, default "explicit"
            The sampling method.

            - "exact" has the true distribution at the requested times, and is the fastest.
            - "multiscale" gives one path for all times, so that you can zoom into it or extend it.
            - "grid" is an older form of "exact". Use it to get the paths that it once gave for a seed.
            - "explicit" gives a polynomial of order `L`, by Theorem 1 of the paper.
            - "product" and "product-alt" give the paper's two other polynomials.
            - "projection" gives the best polynomial of order `L`, which matters for H above 0.75.
            - "karhunen-loeve" gives the best polynomial from only `terms` normals.
        paths : int, default 1
            The number of paths.
        points : int, default 129
            The number of evenly spaced times from `start` to `T`.
        T : float, Fraction or str, default 1
            The horizon, which is the time of the last point.
        start : float, Fraction or str, default 0
            The time of the first point.
        times : array_like, optional
            The times at which to sample, in place of `points` and `start`. They may be in any order, from
            0 to `T`. With "multiscale", they may also be negative or beyond `T`.
        seed : int, optional
            The seed of the random numbers, from 0 to 2^64 - 1. By default, one is picked and returned.
        rng : numpy.random.Generator, optional
            A generator from which the seed is drawn, in place of `seed`.
        first : int, default 0
            The number of the first path. Path k of a seed is the same in any batch, so this splits or
            resumes a run.
        normals : array_like, optional
            Your own standard normals in place of a seed, with a row for each path. A row is as long as
            those of ``output="normals"``.
        process : {"fbm", "bridge", "ou", "riemann-liouville", "multifractional"}, default "fbm"
            The process to sample.

            - "fbm" is x0 + drift t + sigma B(t), where B is standard fBm.
            - "bridge" is fBm that goes from `x0` at time 0 to `end` at time `T`.
            - "ou" is the fractional Ornstein-Uhlenbeck process, dX = rate (mean - X) dt + sigma dB.
            - "riemann-liouville" is the process of that name, scaled to the variance t^(2H).
            - "multifractional" has an H that changes in time, as `hurst_at` says.
        x0 : float or list, default 0
            The value at time 0. Like the next three, it may be a list with a value for each coordinate.
        drift : float or list, default 0
            The change of the mean in one unit of time. It is not for "bridge" or "ou".
        sigma : float or list, default 1
            The factor that multiplies the noise.
        end : float or list, default 0
            The value of a "bridge" at time `T`.
        rate : float, default 1
            The rate at which "ou" returns to its mean.
        mean : float, default 0
            The level to which "ou" returns.
        stationary : bool, default False
            Whether "ou" draws its first value from its stationary distribution, in place of `x0`.
        hurst_at : dict or list of pairs, optional
            For "multifractional", the values of H after time 0, as in ``{0.5: 0.8}``. H is linear between
            them, and constant after the last.
        given : dict, list of pairs or data frame, optional
            Values that every path must pass through, as in ``{0.5: -1}``. With several coordinates, a time
            may have a value for each.
        dimensions : int, optional
            The number of coordinates of each path, up to 16. By default, there is one for each H.
        correlation : float or array_like, optional
            The correlation between the noises of the coordinates: one number for all pairs, or a matrix.
            By default, the coordinates are independent.
        L : int, default 1024
            The order of a polynomial method, which is the number of Legendre polynomials.
        terms : int, optional
            The number of eigenfunctions that "karhunen-loeve" keeps. By default, it keeps all L.
        output : {"path", "increments", "coefficients", "normals", "driver", "signature"}, default "path"
            What each row of the result holds.

            - "path" is the values at the times.
            - "increments" is the differences from each time to the next.
            - "coefficients" is the Legendre coefficients of a polynomial path.
            - "normals" is the standard normals from which the path is made.
            - "driver" is the Brownian motion from which the path is made, at the times.
            - "signature" is the iterated integrals of a polynomial path.
        depth : int, default 2
            The highest level of a "signature", up to 4.
        with_time : bool, default False
            Whether a "signature" includes time, as coordinate 0.
        dtype : {"float64", "float32"}, default "float64"
            The type to which the values are rounded. NumPy's types are accepted too.
        **options
            Any further parameter that a newer server takes.

        Returns
        -------
        Paths
            The values in `data`, with a row for each path, together with their `times` and `seed`.

        Raises
        ------
        FbmError
            If an argument is not allowed, or would be ignored, as `L` would with ``method="exact"``. The
            message says why, and what to pass instead.

        Warns
        -----
        FbmWarning
            If the paths would mislead, for example because their steps have too little variance.

        See Also
        --------
        noise : Noise with a power-law spectrum.
        estimate : The estimate of H from a path.

        Examples
        --------
        Sample 100 rough paths at 1025 times from 0 to 1:

        >>> import fbmserve
        >>> rough = fbmserve.paths(H=0.1, method="exact", points=1025, paths=100, seed=1)
        >>> rough.data.shape
        (100, 1025)

        Sample a bridge that ends at 2, and passes through -1 on its way:

        >>> bridge = fbmserve.paths(
        ...     H=0.3, method="exact", process="bridge", end=2, given={0.5: -1}, points=3
        ... )
        >>> bridge.times.tolist(), bridge.data[0].tolist()
        ([0.0, 0.5, 1.0], [0.0, -1.0, 2.0])
        """
        request = self._request("paths", locals())
        reply = self._reply("paths", request)
        return Paths.from_json(_with_data(reply))._with_context(_picture_context(request, reply))

    @task
    def noise(
        self,
        beta: float | None = None,
        *,
        d: float | None = None,
        points: int | None = 1024,
        paths: int | None = 1,
        dt: float | None = 1,
        sample_rate: float | None = None,
        sigma: float | None = 1,
        level: float | None = None,
        corner: float | None = None,
        ar: Coefficients | None = None,
        ma: Coefficients | None = None,
        seed: int | None = None,
        rng: np.random.Generator | None = None,
        first: int | None = 0,
        normals: Rows | None = None,
        output: Literal["noise", "normals"] | str | None = "noise",
        dtype: FloatType | None = "float64",
    ) -> Noise:
        """Sample noise whose spectrum falls like 1/f^beta. With `d`, `ar` and `ma`, it is ARFIMA.

        The distribution is exact from the first value. With the same seed, a longer series begins with
        the values of a shorter one.

        Parameters
        ----------
        beta : float, optional
            The exponent of the spectrum, from -2 to 6. White noise has 0, flicker noise has 1, and a
            random walk has 2. Either `beta` or `d` must be given.
        d : float, optional
            The order of fractional integration, which is beta / 2.
        points : int, default 1024
            The number of values in each series.
        paths : int, default 1
            The number of series.
        dt : float, default 1
            The time between consecutive values, in seconds.
        sample_rate : float, optional
            The sample rate in Hz, in place of `dt`.
        sigma : float, default 1
            The standard deviation of the white noise from which the series is filtered.
        level : float, optional
            The one-sided spectral density at 1 Hz, in place of `sigma`.
        corner : float, optional
            The frequency in Hz below which the spectrum is flat. It needs a `beta` below 2. By default,
            the power law holds at all low frequencies.
        ar : list of float, optional
            Up to 16 autoregressive coefficients, with the signs of R's arima.
        ma : list of float, optional
            Up to 16 moving-average coefficients, with the signs of R's arima.
        seed : int, optional
            The seed of the random numbers, from 0 to 2^64 - 1. By default, one is picked and returned.
        rng : numpy.random.Generator, optional
            A generator from which the seed is drawn, in place of `seed`.
        first : int, default 0
            The number of the first series, to split or resume a run.
        normals : array_like, optional
            Your own standard normals in place of a seed, with a row for each series. A row is as long as
            those of ``output="normals"``.
        output : {"noise", "normals"}, default "noise"
            What the result holds: the noise, or the standard normals from which it is made.
        dtype : {"float64", "float32"}, default "float64"
            The type to which the values are rounded. NumPy's types are accepted too.

        Returns
        -------
        Noise
            The values in `data`, with a row for each series, together with their `times` and `seed`.

        Raises
        ------
        FbmError
            If an argument is not allowed. The message says why, and what to pass instead.

        See Also
        --------
        paths : With the output increments, fractional Gaussian noise.

        Examples
        --------
        Sample one minute of flicker noise at 10 Hz:

        >>> import fbmserve
        >>> flicker = fbmserve.noise(beta=1, points=600, sample_rate=10, level=1e-22, seed=1)
        >>> flicker.data.shape, f"{flicker.sigma:.3g}"
        ((1, 600), '1.77e-11')
        """
        request = self._request("noise", locals())
        reply = self._reply("noise", request)
        return Noise.from_json(_with_data(reply))._with_context(_picture_context(request, reply))

    @task
    def fields(
        self,
        H: Number,
        shape: Iterable[int] | None = (256, 256),
        *,
        fields: int | None = 1,
        spacing: ArrayLike | None = None,
        sigma: float | None = 1,
        seed: int | None = None,
        rng: np.random.Generator | None = None,
        first: int | None = 0,
        normals: Rows | None = None,
        output: Literal["field", "normals"] | str | None = "field",
        dtype: FloatType | None = "float64",
    ) -> Fields:
        """Sample fractional Brownian surfaces or volumes.

        The difference between two points at the distance r has exactly the variance sigma^2 r^(2H). Each
        field is 0 at its first corner.

        Parameters
        ----------
        H : float, Fraction or str
            The Hurst index, above 0 and below 1. A smaller index gives a rougher field.
        shape : tuple of int, default (256, 256)
            The number of points along each axis. A surface has two axes, and a volume has three.
        fields : int, default 1
            The number of fields.
        spacing : float or list of float, optional
            The distance between neighbouring points: one number, or one for each axis. By default, the
            longest side has length 1.
        sigma : float, default 1
            The standard deviation of the difference between two points at distance 1.
        seed : int, optional
            The seed of the random numbers, from 0 to 2^64 - 1. By default, one is picked and returned.
        rng : numpy.random.Generator, optional
            A generator from which the seed is drawn, in place of `seed`.
        first : int, default 0
            The number of the first field, to split or resume a run.
        normals : array_like, optional
            Your own standard normals in place of a seed, with a row for each field. A row is as long as
            those of ``output="normals"``.
        output : {"field", "normals"}, default "field"
            What the result holds: the fields, or the standard normals from which they are made.
        dtype : {"float64", "float32"}, default "float64"
            The type to which the values are rounded. NumPy's types are accepted too.

        Returns
        -------
        Fields
            The values in `data`, whose first axis counts the fields, with their `spacing` and `seed`.

        Raises
        ------
        FbmError
            If an argument is not allowed. The message says why, and what to pass instead.

        Warns
        -----
        FbmWarning
            If the field is so thin that a wider one would cost little more.

        See Also
        --------
        paths : Fractional Brownian motion over time.

        Examples
        --------
        >>> import fbmserve
        >>> [surface] = fbmserve.fields(H=0.8, shape=(64, 64), seed=1).data
        >>> surface.shape, float(surface[0, 0])
        ((64, 64), 0.0)
        """
        request = self._request("fields", locals())
        reply = self._reply("fields", request)
        return Fields.from_json(_with_data(reply))._with_context(_picture_context(request, reply))

    @task
    def estimate(
        self,
        data: Series,
        *,
        kind: Kind,
        column: Labels | None = None,
        time_column: str | int | None = None,
        dt: float | None = None,
        group: str | int | None = None,
        stack: bool | None = None,
        series_in: Literal["rows", "columns"] | str | None = None,
        sheet: str | int | None = None,
        header: int | None = None,
        thousands: Literal[",", "."] | str | None = None,
        missing: Labels | None = None,
        omit: Labels | None = None,
        transform: Literal["none", "log"] | str | None = "none",
        model: Model | None = "fbm",
        ar_order: int | None = 0,
        ma_order: int | None = 0,
        drift: float | None = None,
        trend: bool | None = False,
        season: int | None = None,
        noise: float | Literal["fit"] | str | None = None,
        exposure: float | None = 0,
        scales: Scales | None = None,
        pool: bool | None = False,
        window: int | None = None,
        stride: int | None = None,
        confidence: float | None = 0.95,
        dfa: bool | None = False,
        continuation: bool | None = False,
        curves: bool | None = False,
    ) -> Estimates:
        """Estimate the Hurst index H of each series by maximum likelihood, with a confidence interval.

        Print the result before you rely on it. It says how the data was read, and warns if the series
        does not look like its model.

        Parameters
        ----------
        data : array_like, data frame or path
            The series. An array is one series, or has a row for each, with NaN for a gap. A table has a
            column for each series, and may have one for the times. It may be a table or a series of
            pandas, polars, Arrow or xarray, or the name of a file such as a CSV file or a workbook.
        kind : {"path", "increments"}
            What the values are. Use "path" for levels that wander, such as a position or a log price. Use
            "increments" for steps, or for values that stay around one level, such as returns or rainfall.
        column : str, int or list, optional
            The columns to estimate, by name or by number from 0. By default, all series are estimated.
        time_column : str or int, optional
            The column that holds the times or dates. By default, it is detected.
        dt : float, optional
            The time between consecutive rows, in place of a column of times. If there is neither, it is 1.
        group : str or int, optional
            The column that says which series each row belongs to, such as the number of a track.
        stack : bool, optional
            Whether to read the columns as one series, row by row, as in a table of years by months. By
            default they are separate series, and a table that looks stacked gets a warning.
        series_in : {"rows", "columns"}, optional
            Whether each row or each column is a series. By default, the series are the rows of an array,
            and the columns of any other table.
        sheet : str or int, optional
            The sheet of a workbook, or the variable of a MAT-file or npz file, if the file has several.
        header : int, optional
            The line of a text file or sheet that holds the names of the columns, counted from 1, or 0 if
            there is none. By default, it is detected.
        thousands : {",", "."}, optional
            The mark between thousands in a text file. By default, it is detected.
        missing : str, float or list, optional
            The texts or numbers that mark a missing value. By default, they are the usual codes, such as
            -9999. With "none", every number counts as a value.
        omit : str or list, optional
            The values to treat as missing: a cell as "LINE:COLUMN", or a whole line as "LINE". Both
            count from 1, as in the warnings. "repeated" and "interpolated" select the values that someone
            has filled into gaps in that way.
        transform : {"none", "log"}, default "none"
            The function to apply to the values first. Use "log" for prices.
        model : {"fbm", "ou", "arfima"}, default "fbm"
            The model to fit. "fbm" is fractional Brownian motion with a drift. "ou" is the fractional
            Ornstein-Uhlenbeck process, which returns to a mean. "arfima" may have short memory too.
        ar_order : int, default 0
            The number of autoregressive terms of "arfima", up to 3.
        ma_order : int, default 0
            The number of moving-average terms of "arfima", up to 3.
        drift : float, optional
            The drift per unit of time, if it is known. By default, it is estimated.
        trend : bool, default False
            Whether the mean of the steps may change linearly in time. This adds `trend` and `trend_error`.
        season : int, optional
            The period of a seasonal cycle, in steps. Each phase of the cycle gets its own mean.
        noise : float or "fit", optional
            The standard deviation of independent measurement errors, or "fit" to estimate it. By default,
            the values have no errors.
        exposure : float, default 0
            The time over which each value was averaged, as a fraction of the shortest step, from 0 to 1.
        scales : pair of int or str, optional
            The part of the spectrum to fit, as the shortest and the longest period in steps, such as
            ``(16, 256)`` or ``"16:256"``. With ``(16, None)`` it has no upper end. By default, all of the
            series' information is used.
        pool : bool, default False
            Whether to make one estimate from all series, which then share their H, scale and noise.
        window : int, optional
            The length of a moving window, in steps. Each window gets its own estimate. Steps after the
            last whole window are not used.
        stride : int, optional
            The number of steps from the start of one window to the start of the next. By default, each
            window starts where the last one ends.
        confidence : float, default 0.95
            The confidence level of the interval for H.
        dfa : bool, default False
            Whether to add `dfa_alpha`, the exponent of detrended fluctuation analysis.
        continuation : bool, default False
            Whether to add the arguments with which `paths` samples possible futures of each series.
        curves : bool, default False
            Whether to add the curves that `plot` draws, so that you can draw them in your own way.

        Returns
        -------
        Estimates
            A list with an `Estimate` for each series, even if there is only one. Each has `H`, the ends
            `low` and `high` of its interval, the scale `sigma`, the `drift`, and its `warnings`.

        Raises
        ------
        FbmError
            If the data cannot be read, or an argument is not allowed. The message says why, and what to
            pass instead.

        Warns
        -----
        FbmWarning
            If an estimate may mislead. The estimate's `remedies` then lists the arguments to change.

        See Also
        --------
        paths : Paths with a known H, on which to try the estimate.

        Examples
        --------
        >>> import fbmserve
        >>> path = fbmserve.paths(H=0.3, method="exact", points=1000, seed=1).data[0]
        >>> [estimate] = fbmserve.estimate(path, kind="path")
        >>> estimate.low < 0.3 < estimate.high
        True

        Follow H over time, in windows of 250 steps:

        >>> windows = fbmserve.estimate(path, kind="path", window=250)
        >>> [window.start for window in windows]
        [0.0, 250.0, 500.0]
        """
        request = self._request("estimate", locals())
        answer = self._reply("estimate", request).fields

        def refit() -> list[Mapping[str, Any]]:
            return list(self._run("estimate", request | {"curves": "true"}).fields["estimates"])

        call = EstimateCall(answer, request["data"], refit)
        reading = answer.get("reading", "")  # an older server sends none
        estimates = Estimates()
        for place, row in enumerate(answer["estimates"]):
            estimate = Estimate.from_json({**row, "reading": reading})
            estimates.append(estimate._with_context(EstimateContext(call, place)))
        return estimates


def _with_data(reply: Reply) -> dict[str, Any]:
    return {**reply.fields, "data": reply.data}


def _picture_context(request: Request, reply: Reply) -> dict[str, Any]:
    """Return what the picture of a sample needs beside the sample itself."""
    context = {name: reply.fields[name] for name in _PICTURE_FIELDS if name in reply.fields}
    output = output_of(request)
    if output:
        context["output"] = output
    return context
