"""The compiled loops of method=multiscale: lattices of Gaussian bumps with normal heights, one for each level.

docs/normals.md has the recipe, whose numbers are a promise, and docs/mathematics.md the reason why it is fBm.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array
from fbmserve.numerics.jit import compiled_with
from fbmserve.numerics.random.philox import invert, uniforms
from fbmserve.numerics.sampling.multiscale.resolution import COARSEST, DEPTH, FINEST, WIDTHS

Integers = NDArray[np.int64]

_compiled = compiled_with(error_model="numpy")

# A time takes the bumps within 8 of its nearest, in both widths: 34 normals in a row, from 9 counters.
_REACH, _PERIOD, _WINDOW, _COUNTERS = 8, 17, 34, 9
_ORIGIN = 2**62  # the counter before that of the bump at 0
_BELOW = FINEST + 1  # the level that stands for all finer ones
_TIMES, _AT_ONCE = 512, 256  # times and counters at a time, to stay in the caches

_SHARPNESS = 1 / np.array(WIDTHS) ** 2
_BELL = np.exp(-np.outer(np.arange(_PERIOD + 1) ** 2, _SHARPNESS) / 2)
# The heights at a point of the lattice. Less its mirror image, a bump ends without a jump.
_AT_REST = (_BELL[:_PERIOD] - _BELL[:0:-1])[np.abs(np.arange(-_REACH, _REACH + 1))].ravel()


@_compiled
def _weights(x: float, out: Array) -> int:
    """The heights at x of the bumps around its nearest, whose number is returned.

    Around bump 0, they are less their heights at 0, in a form that does not cancel.
    """
    nearest = math.floor(x + 0.5)
    offset = x - nearest
    for place in range(_WINDOW):
        out[place] = _AT_REST[place] if nearest else 0.0
    for w in range(2):
        # These are a bump's height over its height at rest, less 1. From bump to bump, that ratio has one factor.
        right = left = math.expm1(-offset * offset * _SHARPNESS[w] / 2)
        up = math.expm1(offset * _SHARPNESS[w])
        down = -up / (1 + up)
        out[2 * _REACH + w] += right
        for k in range(1, _PERIOD):
            right, left = right + up + right * up, left + down + left * down
            at, bell = (k, _BELL[k, w]) if k <= _REACH else (k - _PERIOD, -_BELL[k, w])
            out[2 * (_REACH + at) + w] += bell * right
            out[2 * (_REACH - at) + w] += bell * left
    return nearest


@_compiled
def _normals(seed: Any, path: Any, level: int, coordinate: int, wanted: Integers, room: Any, out: Array) -> None:
    """Four after each of the wanted counters of one level's stream."""
    counters, uniform, places, roots, logs = room
    for first in range(0, len(wanted), _AT_ONCE):
        count = min(len(wanted) - first, _AT_ONCE)
        for n in range(count):
            counters[0, n], counters[1, n] = wanted[first + n] + 1, level - COARSEST + 1
            counters[2, n], counters[3, n] = coordinate, 1
        uniforms(seed, path, counters, count, uniform)
        invert(uniform, out[4 * first : 4 * (first + count)], places, roots, logs)


@compiled_with(inline="always")
def _sum(weights: Array, normals: Array, first: int, amplitudes: Array) -> float:
    narrow = wide = 0.0
    for place in range(0, _WINDOW, 2):
        narrow += weights[place] * normals[np.uint64(first + place)]
        wide += weights[place + 1] * normals[np.uint64(first + place + 1)]
    return float(amplitudes[0] * narrow + amplitudes[1] * wide)


@_compiled
def _sums_near_zero(columns: Array, normals: Array, amplitudes: Array, sums: Array, count: int) -> None:
    """`_sum` for times that all take the bumps around 0, in the same order but side by side. sums[0] gets them."""
    narrow, wide = sums[0], sums[1]
    narrow[:count] = wide[:count] = 0.0
    for place in range(0, _WINDOW, 2):
        a, b = normals[place], normals[place + 1]
        for i in range(count):
            narrow[i] += columns[place, i] * a
            wide[i] += columns[place + 1, i] * b
    for i in range(count):
        narrow[i] = amplitudes[0] * narrow[i] + amplitudes[1] * wide[i]


@_compiled
def _lay_out(level: int, times: Array, weights: Array, firsts: Integers, away: Any, wanted: Integers) -> int:
    """List the counters that a level needs, each once, and return how many. Those around 0 come first.

    Each time gets its weights, the place of its first normal or -1, and whether it is away from bump 0.
    """
    scale, count = math.ldexp(1.0, level), _COUNTERS
    for n in range(count):
        wanted[n] = _ORIGIN - _REACH // 2 + n
    for i in range(len(times)):
        x = times[i] * scale
        firsts[i], away[i] = -1, x != 0
        if not 0 < abs(x) < 2.0**DEPTH:
            continue
        nearest = _weights(x, weights[i])
        firsts[i], away[i] = 0, nearest != 0
        if nearest:
            lowest = _ORIGIN + ((nearest - _REACH) >> 1)
            for counter in range(max(lowest, wanted[count - 1] + 1 if count > _COUNTERS else 0), lowest + _COUNTERS):
                wanted[count] = counter
                count += 1
            firsts[i] = 4 * (count - _COUNTERS) + 2 * (nearest & 1)
    return count


@_compiled
def _finer(amplitudes: Array, time: float) -> float:
    """The deviation of all levels that are too fine for this time."""
    return float(amplitudes[DEPTH + 1 - math.frexp(time)[1] - COARSEST + 1, 2])


@compiled_with("void(uint64, uint64, float64[::1], float64[:, :, ::1], float64[:, :, ::1])")
def values(seed: Any, first: Any, times: Array, amplitudes: Array, out: Array) -> None:
    """out[k, coordinate] gets the path first + k at these times, which are rounded and rise.

    Each value is summed from the coarsest level to the finest, so its bits depend on no other time.
    """
    size, most = min(len(times), _TIMES), 4 * _AT_ONCE
    room = np.empty((4, _AT_ONCE), np.uint64), np.empty(most), np.empty(most + 1, np.uint32)
    scratch = (*room, np.empty(most), np.empty(most))
    weights, firsts, away = np.zeros((size, _WINDOW)), np.empty(size, np.int64), np.empty(size, np.bool_)
    wanted, normals = np.empty(_COUNTERS * (size + 1), np.int64), np.empty(4 * _COUNTERS * (size + 1))
    columns, sums, near_zero = np.empty((_WINDOW, size + 8)), np.empty((2, size)), False
    for start in range(0, len(times), _TIMES):
        part = times[start : start + _TIMES]
        for level in range(COARSEST - 1, _BELOW + 1):
            if COARSEST <= level <= FINEST:
                count = _lay_out(level, part, weights, firsts, away, wanted)
                near_zero = count == _COUNTERS and len(part) > 8
                for i in range(len(part) if near_zero else 0):
                    for place in range(_WINDOW):
                        columns[place, i] = weights[i, place]
            else:  # one normal for 0, and on the last level one for each time
                count = 1 if level < COARSEST else 1 + len(part)
                wanted[0], wanted[1:count] = 0, part[: count - 1].view(np.int64)
            for k in range(out.shape[0]):
                for coordinate in range(out.shape[1]):
                    _normals(seed, first + np.uint64(k), level, coordinate, wanted[:count], scratch, normals)
                    row, table = out[k, coordinate, start : start + _TIMES], amplitudes[coordinate]
                    if level < COARSEST:
                        for i in range(len(part)):
                            row[i] = table[0, 2] * part[i] * normals[0] + 0.0
                    elif level <= FINEST:
                        own = table[level - COARSEST + 1]
                        at_zero = _sum(_AT_REST, normals, 0, own)
                        if near_zero:
                            _sums_near_zero(columns, normals, own, sums, len(part))
                        for i in range(len(part)):
                            here = 0.0
                            if firsts[i] >= 0:
                                here = sums[0, i] if near_zero else _sum(weights[i], normals, firsts[i], own)
                            row[i] += here - at_zero if away[i] else here
                    else:
                        for i in range(len(part)):
                            if part[i]:
                                row[i] += _finer(table, part[i]) * normals[4 * i + 4] - table[-1, 2] * normals[0]


@compiled_with("float64[:](float64[:], float64[:], float64[:, ::1])")
def variances(starts: Array, ends: Array, amplitudes: Array) -> Array:
    """That of each increment between rounded times, as the sum of its squared weights."""
    result, weights, nearest = np.zeros(len(starts)), np.empty((3, _WINDOW)), np.zeros(3, np.int64)
    factors, total = np.empty(3), np.zeros(3 * _WINDOW)
    weights[2] = _AT_REST
    for i in range(len(starts)):
        if starts[i] == ends[i]:
            continue
        result[i] = (amplitudes[0, 2] * (ends[i] - starts[i])) ** 2
        for time in (starts[i], ends[i]):
            result[i] += (_finer(amplitudes, time) if time else amplitudes[-1, 2]) ** 2
        for level in range(COARSEST, FINEST + 1):
            factors[0] = factors[1] = factors[2] = 0.0
            for side, sign, time in ((0, -1.0, starts[i]), (1, 1.0, ends[i])):
                x, nearest[side] = math.ldexp(time, level), 0
                if 0 < abs(x) < 2.0**DEPTH:
                    nearest[side], factors[side] = _weights(x, weights[side]), sign
                if nearest[side] or abs(x) >= 2.0**DEPTH:
                    factors[2] -= sign
            # The three windows go on one line, without the gaps between them.
            lowest, highest = min(nearest[0], nearest[1], 0), max(nearest[0], nearest[1], 0)
            middle, used = nearest[0] + nearest[1] - lowest - highest, 0
            for side in range(3):
                n = nearest[side]
                first = 2 * (min(min(n, middle) - lowest, _PERIOD) + min(max(n - middle, 0), _PERIOD))
                for place in range(_WINDOW if factors[side] else 0):
                    total[first + place] += factors[side] * weights[side, place]
                used = max(used, first + _WINDOW)
            narrow = wide = 0.0
            for place in range(0, used, 2):
                narrow, wide = narrow + total[place] ** 2, wide + total[place + 1] ** 2
                total[place] = total[place + 1] = 0.0
            own = amplitudes[level - COARSEST + 1]
            result[i] += own[0] ** 2 * narrow + own[1] ** 2 * wide
    return result
