"""The Cholesky factor of a covariance that may be singular to working precision."""

import numpy as np

from fbmserve.numerics import Array, CheckFailed, lapack
from fbmserve.numerics.progress import checkpoint

_NUDGES = (1e-15, 1e-14, 1e-13, 1e-12, 1e-11)


def cholesky(covariance: Array, sizes: Array | None = None) -> Array:
    """The lower factor, once the diagonal is enlarged by the least relative nudge that lets it exist.

    Only the lower triangle is read. The nudge is relative to `sizes`, if the diagonal was computed from larger numbers.
    """
    work, diagonal = np.empty(covariance.shape), np.diagonal(covariance)
    for nudge in _NUDGES:
        checkpoint()
        work[:] = covariance
        np.fill_diagonal(
            work, diagonal * (1 + nudge) if sizes is None else diagonal + nudge * sizes
        )
        if lapack.factor_in_place(work):
            return work
    raise CheckFailed("the covariance is not positive definite in float64")
