"""The types that define a process: its options, its exact covariance and its polynomial expansion.

Every process is Gaussian, and is sampled as

    X(t) = mean(t) + sigma Y(t).

A definition describes only Y, which has mean 0. The sampler adds the mean and the factor sigma,
which `Equation` reads from the options named x0, drift, sigma, rate, mean and stationary.
With the noise N, that equation is dX = (drift + rate (mean - X)) dt + sigma dN.

At the times 0 = t_0 < t_1 < ... < t_n, Y is described by its *steps*:

    Y(t_k) = decay_k Y(t_(k-1)) + step_k,     Y(0) = 0.

The decay is usually 1, and the steps are then the increments. Their covariance matrix is far better
conditioned than that of the values, so times may lie very close together.

A process needs only a name, its options and the covariance of its steps. This is Brownian motion
that runs at a chosen speed, whatever H is:

    def step_covariance(H, options, times):
        lengths = np.diff(times)
        return StepCovariance(np.eye(len(lengths)), scales=np.sqrt(options["speed"] * lengths))

    SPEED = Option("speed", 1.0, "The variance at time 1.", least=0)
    PROCESS = Process("brownian", (SPEED, X0, DRIFT, SIGMA), step_covariance)

Once it is listed in `PROCESSES`, in this package's `__init__.py`, the exact methods can sample it
at any times, with given values and in several coordinates. Its options appear in the HTTP API, on
the command line, in Python and on the web page.
"""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from fbmserve.messages import Message
from fbmserve.numerics import MAX_VALUE, Array
from fbmserve.numerics.gaussian.schemes import StepCovariance, StepMap
from fbmserve.numerics.matrices.spec import Spec

# The value of every option of a process, by name, for one coordinate. Defaults are filled in.
Options = Mapping[str, Any]
# Pairs (time, value).
Pairs = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Option:
    """A request parameter that applies only to some processes, or to some outputs.

    Attributes
    ----------
    name
        The name of the parameter in every interface, and its key in `Options`. Options with the
        same name share one field of the request, so processes should share the `Option` too.
    default
        The value when a request leaves the option out. Its type is the option's type, so write 1.0
        and not 1 for a real number. The empty tuple declares a list of pairs time:H, as in the
        multifractional process, which the process receives as `Pairs`, sorted and without repeated
        pairs.
    help
        One or two sentences for users. The names of the processes or outputs that take the option
        are appended to them.
    least, most
        The inclusive bounds of a number. A request outside them is refused.
    per_coordinate
        Whether a request may give a list of real numbers, one for each coordinate. The process
        still receives a single number, since it describes one coordinate at a time.
    example
        A value as a user would type it, for an option without which its process is of no interest.
        The web page fills the option's input with it.
    """

    name: str
    default: bool | int | float | Pairs
    help: str
    least: float = -MAX_VALUE
    most: float = MAX_VALUE
    per_coordinate: bool = False
    example: str = ""


# The sampler applies these three, so a process has only to list them.
X0 = Option("x0", 0.0, "The value of the process at time 0.", per_coordinate=True)
DRIFT = Option("drift", 0.0, "The change of the mean per unit of time.", per_coordinate=True)
SIGMA = Option("sigma", 1.0, "The factor that multiplies the noise.", least=0, per_coordinate=True)


@dataclass(frozen=True)
class Expansion:
    """The expansion of a process's driving noise in Legendre polynomials.

    The driving noise is the N of `Equation`. It must be self-similar with Var N(t) = t^2H, because
    it is expanded on [0, 1] and then scaled by T^H. Its first L coefficients in the orthonormal
    Legendre basis are gain * matrix @ V, where V holds independent standard normals.

    Attributes
    ----------
    methods
        The names of the polynomial methods that can sample the process, such as "explicit".
    matrix
        ``matrix(H, L, method)`` returns the `Spec` that names the matrix of order L on [0, 1].
        H is an exact fraction, and the method is one of `methods`.
    gain
        ``gain(H)`` returns the number by which that matrix is multiplied.
    step_variance
        ``step_variance(H, x)`` returns Var(N(t + h) - N(t)) / h^2H for each x = t / h in an array.
        It is 1 if the increments are stationary. The accuracy that is reported for a polynomial
        compares the polynomial's increments with this true variance.
    """

    methods: tuple[str, ...]
    matrix: Callable[[Fraction, int, str], Spec]
    gain: Callable[[float], float]
    step_variance: Callable[[float, Array], Array]


def _accept_any_options(options: Options, horizon: Fraction, sent: Container[str]) -> None:
    pass


def _no_warnings(H: float, options: Options, times: Array) -> tuple[Message, ...]:
    return ()


@dataclass(frozen=True)
class Process:
    """A Gaussian process, described with mean 0 and sigma = 1. Three fields are required.

    The fields from `steps` to `is_fbm` decide which path a seed gives (see docs/normals.md), so
    they must not change once the process has been released.

    Attributes
    ----------
    name
        The value of the parameter `process` that selects it.
    options
        The parameters that it takes besides H and T. An option that is named like a field of
        `Equation` sets that term. The sampler then takes care of the mean and of sigma, but `steps`
        and `even` must themselves account for the effect of rate and stationary on the covariance.
    steps
        ``steps(H, options, times)`` returns the `StepCovariance` of the n steps between n + 1
        increasing times, of which the first is 0. That holds an (n, n) covariance matrix of the
        steps divided by their scales, the n scales, and the decays unless they are 1. Only the
        lower triangle of the matrix is read. It is factored by Cholesky's method, in O(n^3) time.

        If the option stationary is true, an extra step comes first. It is the value at the first
        time, which then need not be 0.
    even
        ``even(H, options, n, step)`` returns a fast `StepMap` for n steps of length `step`. That
        is a linear map from normals (paths, even_normals_per_step * n) to steps (paths, n),
        together with its transpose, which conditioning needs. A stationary start adds one normal
        and one step. Without `even`, `steps` serves evenly spaced times too, which limits their
        number.
    even_min_steps
        The smallest number of steps for which `even` is used in place of `steps`.
    even_normals_per_step
        The number of normals that `even` takes for each step. Circulant embedding takes 2.
    has_driver
        Whether the process is an integral of a Brownian motion, its *driver*, that users can ask
        for as an output. `steps` must then set `StepCovariance.driver`, and a path takes two
        normals for each step. The first n normals, of `even` too, are the driver's increments
        divided by their standard deviations.
    is_fbm
        Whether Y is fBm itself, before any conditioning. That allows the algorithms which know only
        fBm and do not call `steps`: Cholesky's factor in linear time, and the multiscale method.
    expansion
        The `Expansion` of its driving noise. Without one, no polynomial method is offered.
    fixed_values
        ``fixed_values(options, T)`` returns pairs (time, value) through which every path passes,
        such as the ends of a bridge. They are values of X, with the mean and sigma. The sampler
        conditions on them as it does on a request's given values, so `steps` describes the free
        process.
    require
        ``require(options, T, sent)`` raises `FbmError` if the options do not go together. It runs
        for each coordinate before anything is computed, and after the bounds of each option have
        been checked. `sent` holds the names of the parameters that the request set explicitly.
    warnings
        ``warnings(H, options, times)`` returns messages about whatever may mislead a user in an
        exact sample at these times, which increase from 0. The messages go into the answer.
    """

    name: str
    options: tuple[Option, ...]
    steps: Callable[[float, Options, Array], StepCovariance]
    even: Callable[[float, Options, int, float], StepMap] | None = None
    even_min_steps: int = 1
    even_normals_per_step: int = 2
    has_driver: bool = False
    is_fbm: bool = False
    expansion: Expansion | None = None
    fixed_values: Callable[[Options, float], Pairs] | None = None
    require: Callable[[Options, Fraction, Container[str]], None] = _accept_any_options
    warnings: Callable[[float, Options, Array], tuple[Message, ...]] = _no_warnings

    @property
    def defaults(self) -> Options:
        return {option.name: option.default for option in self.options}


@dataclass(frozen=True)
class Equation:
    """The terms of the stochastic differential equation that every process solves:

        dX = (drift + rate (mean - X)) dt + sigma dN,     X(0) = x0.

    N is the process's driving noise, such as fBm, and has mean 0. With the defaults, X is N itself.
    The equation is linear, so the mean of X does not depend on N, and is computed here for all
    processes. Each field is set by the process's option of the same name, if it has one.
    """

    x0: float = 0.0
    drift: float = 0.0
    sigma: float = 1.0
    rate: float = 0.0  # how fast X returns to `mean`, per unit of time
    mean: float = 0.0
    stationary: bool = False  # whether X(0) is drawn from the stationary distribution, ignoring x0

    def expectation(self, times: Array) -> Array:
        """Return E X(t) at each time. This assumes that no process has both a drift and a rate."""
        start = self.mean if self.stationary else self.x0
        if self.rate:
            return start * np.exp(-self.rate * times) - self.mean * np.expm1(-self.rate * times)
        return start + self.drift * times
