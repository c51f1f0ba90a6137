"""The kinds of parameter, and the parameters that several routes share."""

import difflib
import math
from collections.abc import Callable, Iterable
from fractions import Fraction

from app import values
from app.problems import invalid
from app.query import Parameter, Query
from fbmserve.numerics.families import ALPHA, BETA, HURST, Domain
from fbmserve.numerics.methods import POLYNOMIAL_METHODS
from fbmserve.settings import Limits

# With values within these powers of ten, no result overflows.
MAX_VALUE = 1e50
_MAX_SCALE_DECADES = 250
# The digits of H, alpha or beta set the precision that a matrix needs.
_MAX_DENOMINATOR_DIGITS = 60
_OUT_OF_RANGE = "it is out of range"


def whole(name: str, help: str, low: int, high: int | Callable[[Limits], int], example: int) -> Parameter[int]:
    def top(limits: Limits) -> int:
        return high if isinstance(high, int) else high(limits)

    def parse(text: str, limits: Limits) -> int:
        if not low <= (value := values.whole(text)) <= top(limits):
            raise ValueError(_OUT_OF_RANGE)
        return value

    schema = {"type": "integer", "minimum": low}
    return Parameter(name, help, schema, example, lambda limits: f"a whole number from {low} to {top(limits)}", parse)


def real(name: str, help: str, low: float, high: float | Callable[[Limits], float], example: float) -> Parameter[float]:
    def top(limits: Limits) -> float:
        return high(limits) if callable(high) else high

    def parse(text: str, limits: Limits) -> float:
        if not low <= (value := values.real(text)) <= top(limits):
            raise ValueError(_OUT_OF_RANGE)
        return value + 0.0  # turns -0 into 0

    schema = {"type": "number", "minimum": low}
    return Parameter(name, help, schema, example, lambda limits: f"a number from {low:g} to {top(limits):g}", parse)


def choice(name: str, help: str, options: Iterable[str], hints: dict[str, str] | None = None) -> Parameter[str]:
    """`hints` says why some likely values are not among the options."""
    spelled = {option.lower(): option for option in options}

    def parse(text: str, limits: Limits) -> str:
        word = text.strip().lower().replace("_", "-")[:40]
        if word in spelled:
            return spelled[word]
        nearest = difflib.get_close_matches(word, spelled, n=1)
        guess = f"perhaps you mean {spelled[nearest[0]]}" if nearest else "it is unknown"
        raise ValueError((hints or {}).get(word, guess))

    listed = list(spelled.values())
    schema = {"type": "string", "enum": listed}
    return Parameter(name, help, schema, listed[0], lambda limits: f"one of {', '.join(listed)}", parse)


def flag(name: str, help: str) -> Parameter[bool]:
    def parse(text: str, limits: Limits) -> bool:
        word = text.strip().lower()
        if word not in ("", "true", "1", "yes", "on", "false", "0", "no", "off"):
            raise ValueError("it is neither true nor false")
        return word in ("", "true", "1", "yes", "on")

    return Parameter(name, help, {"type": "boolean"}, "true", lambda limits: "true or false", parse)


def exact(domain: Domain, help: str, example: float) -> Parameter[Fraction]:
    def parse(text: str, limits: Limits) -> Fraction:
        if (value := values.rational(text)) not in domain:
            raise ValueError(_OUT_OF_RANGE)
        if value.denominator > 10**_MAX_DENOMINATOR_DIGITS:
            raise ValueError(f"it has more than {_MAX_DENOMINATOR_DIGITS} decimal places")
        return value

    upper = {"maximum" if domain.closed else "exclusiveMaximum": float(domain.upper)}
    schema = {"type": "number", "exclusiveMinimum": float(domain.lower), **upper}
    help = f"{help} It is exact, and may be a fraction such as 1/3."
    return Parameter(domain.symbol, help, schema, example, lambda limits: f"a number {domain}", parse)


def _horizon(text: str, limits: Limits) -> Fraction:
    if not Fraction(1, 10**_MAX_SCALE_DECADES) <= (value := values.rational(text)) <= 10**_MAX_SCALE_DECADES:
        raise ValueError(_OUT_OF_RANGE)
    return value


def horizon(query: Query, exponent: Fraction) -> Fraction:
    """T, for results that scale by T to this power."""
    value = query.get(T, Fraction(1))
    if abs(math.log10(value) * exponent) > _MAX_SCALE_DECADES:
        decades = math.floor(_MAX_SCALE_DECADES / abs(exponent))
        raise invalid(
            "T",
            f"T={float(value):g} is not allowed: results scale by T^{float(exponent):g}, which would overflow or "
            f"underflow. Here T must be from 1e-{decades} to 1e{decades}. Use another unit of time.",
        )
    return value


H = exact(HURST, "The Hurst index.", 0.7)
BY_DOMAIN = {
    HURST: H,
    ALPHA: exact(ALPHA, "The power of t.", 0.2),
    BETA: exact(BETA, "The order of integration.", 0.5),
}
L = whole("L", "The order: the number of Legendre polynomials.", 1, lambda limits: limits.max_order, 64)
T = Parameter(
    "T",
    "The horizon: time runs from 0 to T. Default 1.",
    {"type": "number", "exclusiveMinimum": 0},
    1,
    lambda limits: f"a positive number from 1e-{_MAX_SCALE_DECADES} to 1e{_MAX_SCALE_DECADES}",
    _horizon,
)
METHOD = choice(
    "method",
    "How normals become Legendre coefficients. Default explicit, the paper's Theorem 1.",
    POLYNOMIAL_METHODS,
    {"grid": "it is for /v1/paths alone, since it has no matrix, no order and no error"},
)
WAIT = real(
    "wait", "Seconds to wait for a matrix that is not stored. Default 30.", 0, lambda limits: limits.max_wait, 30
)
LIMIT = whole("limit", "Entries on a page. Default 100.", 1, 1000, 100)
OFFSET = whole("offset", "Entries to skip. Default 0.", 0, 2**31 - 1, 0)
