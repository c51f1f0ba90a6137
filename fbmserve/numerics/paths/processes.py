"""The processes on offer, each as one definition: its options, its exact law, and its noise as a polynomial."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Any

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.families import HALF
from fbmserve.numerics.methods import POLYNOMIAL_METHODS
from fbmserve.numerics.paths import fractional, ornstein_uhlenbeck, riemann_liouville
from fbmserve.numerics.paths.equation import Equation
from fbmserve.numerics.paths.increments import riemann_liouville_excess
from fbmserve.numerics.paths.steps import Scheme, Steps
from fbmserve.numerics.spec import Spec

GRID, MULTISCALE = "grid", "multiscale"
PATH_METHODS = (*POLYNOMIAL_METHODS, GRID, MULTISCALE)
Options = Mapping[str, Any]
DEFAULTS: Options = {**{field.name: field.default for field in fields(Equation)}, "rate": 1.0, "end": 0.0}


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
class Law:
    """The exact law at sigma = 1, less the mean. Its numbers are part of the recipe for a seed."""

    steps: Callable[[float, Equation, Array], Steps]  # given H, between any times
    even: Callable[[float, Equation, int, float], Scheme] | None = None  # a fast way for n steps of one length
    even_from: int = 1  # steps
    even_normals: int = 2  # for each step
    has_driver: bool = False  # which takes a second normal for each step


FRACTIONAL = Law(fractional.steps, fractional.even)


@dataclass(frozen=True)
class Process:
    methods: tuple[str, ...]
    options: tuple[str, ...]
    law: Law = FRACTIONAL
    noise: Noise = FBM
    # The times and values that it is conditioned on, given T.
    pins: Callable[[Options, float], list[tuple[float, float]]] = lambda options, T: []

    @property
    def defaults(self) -> Options:
        return {name: DEFAULTS[name] for name in self.options}


PROCESSES = {
    "fbm": Process(PATH_METHODS, ("x0", "drift", "sigma")),
    "bridge": Process(
        PATH_METHODS,
        ("end", "x0", "sigma"),
        pins=lambda options, T: [(0.0, options["x0"]), (T, options["end"])],
    ),
    "ou": Process(
        (*POLYNOMIAL_METHODS, GRID),
        ("rate", "mean", "sigma", "x0", "stationary"),
        Law(ornstein_uhlenbeck.steps, ornstein_uhlenbeck.even),
    ),
    "riemann-liouville": Process(
        ("explicit", GRID),
        ("x0", "drift", "sigma"),
        Law(riemann_liouville.steps, riemann_liouville.even, 1025, riemann_liouville.TERMS + 1, has_driver=True),
        RIEMANN_LIOUVILLE,
    ),
    "multifractional": Process((GRID,), ("hurst_at", "x0", "drift", "sigma"), Law(fractional.multifractional)),
}
