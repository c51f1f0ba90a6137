"""The standard normals of a seed. This recipe is a promise: a seed keeps giving the same path."""

import secrets
import threading
from collections.abc import Callable

import numpy as np

from fbmserve.numerics import Array

# R writes 15 digits of a number in JSON, so a longer seed would come back as another.
PICKED_SEEDS = 10**15

compiled_streams: Callable[[np.uint64, np.uint64, int, Array], None] | None = None  # which `acceleration` sets
_local = threading.local()


def seed_for(asked: int | None) -> int:
    return secrets.randbelow(PICKED_SEEDS) if asked is None else asked


def normals(seed: int, first: int, count: int, width: int, skipped: int = 0) -> Array:
    """One row for each of the paths first, first + 1, ..., after a multiple of 4 that are skipped.

    Row k is ndtri(((raw >> 12) + 0.5) / 2^52) for the raw stream of Philox(key=seed + (k << 64)).

    >>> normals(1, 0, 1, 2).tolist()
    [[-0.5141658112314124, 1.0309111217613405]]
    """
    if compiled_streams is None:
        return by_numpy(seed, first, count, width, skipped)
    out = np.empty((count, width))
    compiled_streams(np.uint64(seed), np.uint64(first), skipped, out)
    return out


def by_numpy(seed: int, first: int, count: int, width: int, skipped: int = 0) -> Array:
    from scipy.special import ndtri

    if not hasattr(_local, "generator"):
        _local.generator = np.random.Philox(key=0)
        _local.fresh = _local.generator.state
    generator, fresh = _local.generator, _local.fresh
    fresh["state"]["key"][0], fresh["state"]["counter"][0] = seed, skipped // 4
    raw = np.empty((count, width), np.uint64)
    for row in range(count):
        # Resetting one generator is several times faster than making a new one.
        fresh["state"]["key"][1] = first + row
        generator.state = fresh
        raw[row] = generator.random_raw(width)
    # These bits are the float 1 + (raw >> 12) / 2^52, and the subtraction is exact.
    raw >>= np.uint64(12)
    raw |= np.float64(1).view(np.uint64)
    uniform = raw.view(np.float64)
    uniform -= 1 - 2.0**-53
    return np.asarray(ndtri(uniform, out=uniform))
