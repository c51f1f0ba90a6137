"""The standard normals of a seed.

Path k of a seed has its own stream of random 64-bit words: the raw output of NumPy's
Philox(key=seed + (k << 64)). So any path can be drawn without those before it. Each word gives one
normal, by way of a uniform number strictly between 0 and 1:

    normal = ndtri(((word >> 12) + 0.5) / 2^52),

where ndtri is the inverse of the normal distribution function.

This recipe must never change, because a seed keeps giving the same path in every release.
docs/normals.md publishes it, and native/normals.c implements it.
"""

import secrets

import numpy as np

from fbmserve.native import kernels
from fbmserve.numerics import Array
from fbmserve.shared.arguments import RANDOM_SEED_LIMIT


def seed_for(requested: int | None) -> int:
    """Return the requested seed, or a random one if none was requested."""
    if requested is None:
        return secrets.randbelow(RANDOM_SEED_LIMIT)
    return requested


def normals(seed: int, first: int, count: int, width: int, skipped: int = 0) -> Array:
    """Return the normals of consecutive paths of a seed.

    Parameters
    ----------
    seed
        The seed, which all the paths share.
    first, count
        The number of the first path, and how many paths there are.
    width
        How many normals each path gets.
    skipped
        How many normals to pass over at the start of each path's stream. It must be a multiple of
        4, because Philox makes four words at a time.

    Returns
    -------
    A (count, width) array, whose row r belongs to the path first + r.

    Examples
    --------
    >>> normals(1, 0, 1, 2).tolist()
    [[-0.5141658112314124, 1.0309111217613405]]
    """
    out = np.empty((count, width))
    kernels.normals(seed, first, skipped, out)
    return out
