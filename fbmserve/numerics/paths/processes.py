"""The processes on offer, each as one definition: a noise, a linear equation, and values to take."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.families import HALF
from fbmserve.numerics.methods import POLYNOMIAL_METHODS
from fbmserve.numerics.paths.increments import riemann_liouville_excess
from fbmserve.numerics.spec import Spec

GRID = "grid"
Options = Mapping[str, float]


@dataclass(frozen=True)
class Noise:
    """A process with variance t^2H, whose Legendre coefficients are gain * matrix * V."""

    matrix: Callable[[Fraction, int, str], Spec]
    gain: Callable[[float], float]
    # The variance of a step from t to t + h over h^2H, given H and t / h.
    step_variance: Callable[[float, Array], Array]


FBM = Noise(lambda H, L, method: Spec("K", H, L, method), lambda H: 1.0, lambda H, x: np.ones_like(x))
RIEMANN_LIOUVILLE = Noise(
    lambda H, L, method: Spec("P", H + HALF, L),
    lambda H: math.sqrt(2 * H) * math.gamma(H + 0.5),
    riemann_liouville_excess,
)


@dataclass(frozen=True)
class Equation:
    """dX = rate (mean - X) dt + sigma dN, from X(0) = x0. The defaults give the noise N itself."""

    rate: float = 0.0
    mean: float = 0.0
    sigma: float = 1.0
    x0: float = 0.0


@dataclass(frozen=True)
class Process:
    methods: tuple[str, ...]
    noise: Noise = FBM
    defaults: Options = field(default_factory=dict)
    nonnegative: tuple[str, ...] = ()  # among the options
    equation: Callable[[Options], Equation] = lambda options: Equation()
    # The times and values that it is conditioned on, given T.
    pins: Callable[[Options, float], list[tuple[float, float]]] = lambda options, T: []


PROCESSES = {
    "fbm": Process((*POLYNOMIAL_METHODS, GRID)),
    "bridge": Process(
        (*POLYNOMIAL_METHODS, GRID),
        defaults={"end": 0.0},
        pins=lambda options, T: [(0.0, 0.0), (T, options["end"])],
    ),
    "ou": Process(
        POLYNOMIAL_METHODS,
        defaults={"rate": 1.0, "mean": 0.0, "sigma": 1.0, "x0": 0.0},
        nonnegative=("rate", "sigma"),
        equation=lambda options: Equation(**options),
    ),
    "riemann-liouville": Process(("explicit",), RIEMANN_LIOUVILLE),
}
