"""The mathematics: numbers in, arrays out. docs/mathematics.md has the derivations."""

import numpy as np
from numpy.typing import NDArray

# Raise this when a release corrects a value: stored matrices of a lower version are then recomputed.
VERSION = 1
# Raise this when a release changes the last bits of a sample: the ETags of large samples then change too.
SAMPLING_VERSION = 2

# Matrices are computed, stored and read in bands of this many rows.
BAND = 256

# With values within this distance of 0, no result overflows.
MAX_VALUE = 1e50

# An H within 2^-54 of 1 rounds to 1, where some formulas have a pole.
BELOW_ONE = 1 - 2.0**-53

Array = NDArray[np.float64]


class CheckFailed(Exception):
    """A result disagrees with an independent formula, and must not be published."""
