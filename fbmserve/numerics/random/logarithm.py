"""The C library's logarithm, bit for bit, in a loop that vectorises. Calls of it would be a third of a normal's cost.

Before its last rounding, glibc's logarithm is within 2^-61 of the true one. Ours has a known error too. Unless the two
errors together could change that rounding, which they can for about one number in fifty, both give the same float.
"""

import math
import platform

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.jit import compiled_with

# Twice the bound in e_log.c, as it is since glibc 2.28. With any other library, no rounding counts as sure.
_LIBRARY, _VERSION = platform.libc_ver()
_THEIR_ERROR = 2.0**-60 if _LIBRARY == "glibc" and [*map(int, _VERSION.split(".")[:2])] >= [2, 28] else 1.0
# Relative to the series, whose roundings and missing terms come to less than 9 times 2^-53 of it.
_OUR_ERROR = 2.0**-49

_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)
_LN2_HIGH, _LN2_LOW = float.fromhex("0x1.62e42fefa0000p-1"), float.fromhex("0x1.cf79abc9e3b3ap-40")
_SERIES = tuple(2 / power for power in range(21, 1, -2))
_COARSE = 1.5 * 2.0**26  # adding it rounds to a multiple of 2^-26


# A fused multiply-add only lessens the error, so unlike the generator this may use it.
@compiled_with(error_model="numpy", fastmath={"contract"})
def logarithms(x: Array, out: Array, count: np.uint64) -> None:
    """Of the first `count` numbers, which are positive and not subnormal.

    With x = 2^k (1 + f) and s = f / (2 + f), that is k ln 2 + 2 s + 2 s^3 / 3 + ... Sums and products of the high
    parts are exact.
    """
    for n in range(count):
        bits = np.float64(x[n]).view(np.int64)
        k = (bits - _ROOT_HALF) >> 52
        f = np.int64(bits - (k << 52)).view(np.float64) - 1
        inverse = 1 / (2 + f)
        f_high, s_high = (f + _COARSE) - _COARSE, (f * inverse + _COARSE) - _COARSE
        s_low = (f - 2 * s_high - s_high * f_high - s_high * (f - f_high)) * inverse
        s, series = s_high + s_low, _SERIES[0]
        for term in range(1, len(_SERIES)):
            series = series * (s * s) + _SERIES[term]
        series *= s * s * s
        high, low = k * _LN2_HIGH + 2 * s_high, series + (k * _LN2_LOW + 2 * s_low)
        doubt = _THEIR_ERROR + _OUR_ERROR * abs(series)
        least, most = high + (low - doubt), high + (low + doubt)
        out[n] = least if least == most else math.nan
    for n in range(count):
        if math.isnan(out[n]):
            out[n] = math.log(x[n])
