"""The mathematics of fbmserve: numbers go in, and arrays come out.

Nothing here knows of HTTP, the command line or the store. docs/mathematics.md has the derivations,
and the inner loops are in `fbmserve.native`.

Packages
--------
matrices/     The paper's matrices in the Legendre basis, their checks and their errors.
gaussian/     Ways to turn a covariance into a linear map of normals, whatever the process.
processes/    The definition and the covariance of each process, such as fBm.
sampling/     Sample paths and noise, made from the three packages above.
fields/       Fractional Brownian surfaces and volumes.
estimation/   Estimates of the Hurst index H from a measured series.

Modules that the packages share
-------------------------------
normals       The standard normals of a seed.
legendre      The Legendre basis, and calculus on its coefficients.
lapack        Cholesky and eigenvalue decompositions that let other threads run.
progress      Progress reports, cancellation, and a parallel map.
"""

import numpy as np
from numpy.typing import NDArray

# Raise this when a release corrects a value. Stored matrices of a lower version are then computed
# again.
VERSION = 1
# Raise this when a release changes the last bits of a sample. The ETags of large samples then
# change too.
SAMPLING_VERSION = 2

# Matrices are computed, stored and read in bands of this many rows. It is also the side of a stored
# tile, and so part of the store's format.
BAND = 256

# The largest magnitude of a value that a user may give. No result overflows within this limit.
MAX_VALUE = 1e50

# The largest float64 below 1. An exact H within 2^-54 of 1 rounds to 1, where some formulas have a
# pole, so those formulas use this number instead.
BELOW_ONE = 1 - 2.0**-53

# Memory is counted in bytes everywhere. This is the size of one value.
FLOAT_BYTES = 8

Array = NDArray[np.float64]


class CheckFailed(Exception):
    """A result disagrees with an independent formula, and must not be published."""
