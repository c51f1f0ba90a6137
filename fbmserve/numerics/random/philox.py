"""The compiled generator: NumPy's Philox and SciPy's inverse normal function, bit for bit, at any counter.

Philox4x64-10 is from Salmon, Moraes, Dror and Shaw (2011), and the rational approximations are Moshier's. The order
of each operation is theirs too, so none of this survives fastmath.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array
from fbmserve.numerics.jit import compiled_with
from fbmserve.numerics.random.logarithm import logarithms

Words = NDArray[np.uint64]

# With NumPy's errors, a division needs no test, and its loop vectorises.
_compiled = compiled_with(error_model="numpy")
_inlined = compiled_with(error_model="numpy", inline="always")

_MULTIPLIERS = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
_KEY_STEPS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B)
_HALF, _LOW, _DROPPED = np.uint64(32), np.uint64(2**32 - 1), np.uint64(12)

# Values at a time, so that all passes stay in the first cache.
CHUNK = 1024
_TAIL = 0.13533528323661269189  # exp(-2)
_ROOT_TWO_PI = 2.50662827463100050242
# fmt: off
_MIDDLE = (
    (-59.9633501014107895267, 98.0010754185999661536, -56.6762857469070293439, 13.9312609387279679503,
     -1.23916583867381258016),
    (1.0, 1.95448858338141759834, 4.67627912898881538453, 86.3602421390890590575, -225.462687854119370527,
     200.260212380060660359, -82.0372256168333339912, 15.9056225126211695515, -1.18331621121330003142),
)
_NEAR_TAIL = (
    (4.05544892305962419923, 31.5251094599893866154, 57.1628192246421288162, 44.0805073893200834700,
     14.6849561928858024014, 2.18663306850790267539, -1.40256079171354495875e-1, -3.50424626827848203418e-2,
     -8.57456785154685413611e-4),
    (1.0, 15.7799883256466749731, 45.3907635128879210584, 41.3172038254672030440, 15.0425385692907503408,
     2.50464946208309415979, -1.42182922854787788574e-1, -3.80806407691578277194e-2, -9.33259480895457427372e-4),
)
_FAR_TAIL = (
    (3.23774891776946035970, 6.91522889068984211695, 3.93881025292474443415, 1.33303460815807542389,
     2.01485389549179081538e-1, 1.23716634817820021358e-2, 3.01581553508235416007e-4, 2.65806974686737550832e-6,
     6.23974539184983293730e-9),
    (1.0, 6.02427039364742014255, 3.67983563856160859403, 1.37702099489081330271, 2.16236993594496635890e-1,
     1.34204006088543189037e-2, 3.28014464682127739104e-4, 2.89247864745380683936e-6, 6.79019408009981274425e-9),
)
# fmt: on


@_inlined
def _product(a: Any, b: Any) -> tuple[Any, Any]:
    """The high and the low word of a b, from products of half words, which vectorise."""
    low = (a & _LOW) * (b & _LOW)
    first = (a >> _HALF) * (b & _LOW) + (low >> _HALF)
    second = (a & _LOW) * (b >> _HALF) + (first & _LOW)
    return (a >> _HALF) * (b >> _HALF) + (first >> _HALF) + (second >> _HALF), (second << _HALF) | (low & _LOW)


@_inlined
def _uniform(raw: Any) -> float:
    return float((np.float64(np.int64(raw >> _DROPPED)) + 0.5) * 2.0**-52)


@_compiled
def uniforms(seed: Any, path: Any, counters: Words, count: int, out: Array) -> None:
    """Four numbers in (0, 1) for each of the first `count` columns of `counters`. All columns may be overwritten.

    The key is (seed, path). Each round passes over all counters, since that loop vectorises.
    """
    c0, c1, c2, c3 = counters[0], counters[1], counters[2], counters[3]
    k0, k1 = seed, path
    # A whole number of vectors is quicker than the few counters that it wastes.
    padded = min((count + 7) // 8 * 8, len(c0))
    for _ in range(10):
        for n in range(padded):
            high0, low0 = _product(c0[n], _MULTIPLIERS[0])
            high1, low1 = _product(c2[n], _MULTIPLIERS[1])
            c0[n], c1[n], c2[n], c3[n] = high1 ^ c1[n] ^ k0, low1, high0 ^ c3[n] ^ k1, low0
        k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
    for n in range(count):
        out[4 * n], out[4 * n + 1] = _uniform(c0[n]), _uniform(c1[n])
        out[4 * n + 2], out[4 * n + 3] = _uniform(c2[n]), _uniform(c3[n])


@_inlined
def _rational(x: float, coefficients: Any) -> float:
    """x P(x) / Q(x)."""
    numerator, denominator = coefficients
    above, below = numerator[0], denominator[0]
    for n in range(1, len(numerator)):
        above = above * x + numerator[n]
    for n in range(1, len(denominator)):
        below = below * x + denominator[n]
    return float(x * above / below)


@_compiled
def invert(uniform: Array, out: Array, places: NDArray[np.uint32], roots: Array, logs: Array) -> None:
    """The inverse normal function of len(out) odd multiples of 2^-53. The last three arrays are room for as many.

    A branch for each number would be mispredicted. So all get the formula for the middle, and the tails are gathered.
    """
    for n in range(len(out)):
        y = uniform[n] - 0.5
        out[n] = (y + y * _rational(y * y, _MIDDLE)) * _ROOT_TWO_PI
    in_tail, tails = logs.view(np.uint64), np.uint64(0)
    for n in range(len(out)):
        in_tail[n] = (uniform[n] <= _TAIL) | (uniform[n] > 1 - _TAIL)
    for n in range(len(out)):
        places[tails] = n
        tails += in_tail[n]
    for n in range(tails):
        roots[n] = 0.5 - abs(uniform[places[n]] - 0.5)
    logarithms(roots, logs, tails)
    for n in range(tails):
        roots[n] = math.sqrt(-2 * logs[n])
    logarithms(roots, logs, tails)
    for n in range(tails):
        logs[n] = roots[n] - logs[n] / roots[n] - _rational(1 / roots[n], _NEAR_TAIL)
    for n in range(tails):
        x = roots[n]
        size = logs[n] if x < 8 else x - math.log(x) / x - _rational(1 / x, _FAR_TAIL)
        out[places[n]] = math.copysign(size, out[places[n]])


@_compiled
def streams(seed: Any, first: Any, skipped: int, out: Array) -> None:
    """Row k gets the normals of the path first + k, from the counters 1, 2, ... `skipped` is a multiple of 4."""
    counters, uniform = np.zeros((4, CHUNK // 4), np.uint64), np.empty(CHUNK)
    places, roots, logs = np.empty(CHUNK + 1, np.uint32), np.empty(CHUNK), np.empty(CHUNK)
    for row in range(len(out)):
        for start in range(0, out.shape[1], CHUNK):
            part = out[row, start : start + CHUNK]
            blocks = (len(part) + 3) // 4
            for n in range(blocks):
                counters[0, n] = (skipped + start) // 4 + n + 1
                counters[1, n] = counters[2, n] = counters[3, n] = 0
            uniforms(seed, first + np.uint64(row), counters, blocks, uniform)
            invert(uniform, part, places, roots, logs)
