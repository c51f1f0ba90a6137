"""The standard normals of a seed. This recipe is a promise: a seed keeps giving the same path."""

import secrets

import numpy as np

from fbmserve.native import kernels
from fbmserve.numerics import Array

# R writes 15 digits of a number in JSON, so a longer seed would come back as another.
PICKED_SEEDS = 10**15


def seed_for(asked: int | None) -> int:
    return secrets.randbelow(PICKED_SEEDS) if asked is None else asked


def normals(seed: int, first: int, count: int, width: int, skipped: int = 0) -> Array:
    """One row for each of the paths first, first + 1, ..., after a multiple of 4 that are skipped.

    Row k is ndtri(((raw >> 12) + 0.5) / 2^52) for the raw stream of Philox(key=seed + (k << 64)).

    >>> normals(1, 0, 1, 2).tolist()
    [[-0.5141658112314124, 1.0309111217613405]]
    """
    out = np.empty((count, width))
    kernels.normals(seed, first, skipped, out)
    return out
