"""What it takes to define a process: its options, its exact law, and its noise as a polynomial."""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from fbmserve.numerics import MAX_VALUE, Array
from fbmserve.numerics.gaussian.schemes import StepCovariance, StepMap
from fbmserve.numerics.matrices.spec import Spec

Options = Mapping[str, Any]
Pairs = tuple[tuple[float, float], ...]  # of a time and a value


@dataclass(frozen=True)
class Option:
    """A parameter that only some requests take. It has the type of its default, where () stands for pairs time:H."""

    name: str
    default: bool | int | float | Pairs
    help: str
    least: float = -MAX_VALUE
    most: float = MAX_VALUE
    each: bool = False  # whether each coordinate may have its own
    example: str = ""  # for one that its process cannot do without


X0 = Option("x0", 0.0, "The value at time 0.", each=True)
DRIFT = Option("drift", 0.0, "The slope of the mean.", each=True)
SIGMA = Option("sigma", 1.0, "The factor of the noise.", least=0, each=True)


@dataclass(frozen=True)
class Expansion:
    """Of a noise with variance t^2H: its Legendre coefficients are gain * matrix * V."""

    methods: tuple[str, ...]
    matrix: Callable[[Fraction, int, str], Spec]
    gain: Callable[[float], float]
    # The variance of a step from t to t + h over h^2H, given H and t / h.
    step_variance: Callable[[float, Array], Array]


@dataclass(frozen=True)
class Process:
    """Its law is that at sigma = 1, less the mean, which `Equation` adds. Its numbers are part of a seed's recipe."""

    name: str
    options: tuple[Option, ...]
    steps: Callable[[float, Options, Array], StepCovariance]  # given H, between any times
    even: Callable[[float, Options, int, float], StepMap] | None = (
        None  # a fast way for n steps of one length
    )
    even_from: int = 1  # steps
    even_normals: int = 2  # for each step
    has_driver: bool = False  # which takes a second normal for each step
    is_fbm: bool = False  # whether its law is that of fBm, for which there are more ways
    expansion: Expansion | None = None
    # The times and values that it is conditioned on, given T.
    pins: Callable[[Options, float], Pairs] | None = None
    # Refuses options that do not go together, given T and the names of those that were sent.
    require: Callable[[Options, Fraction, Container[str]], None] = lambda options, T, sent: None
    # What may mislead in an exact sample, given H and the distinct times from 0.
    warnings: Callable[[float, Options, Array], tuple[str, ...]] = lambda H, options, times: ()

    @property
    def defaults(self) -> Options:
        return {option.name: option.default for option in self.options}
