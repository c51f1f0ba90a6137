"""The Cholesky factor of a covariance that may be singular to working precision."""

import numpy as np

from fbmserve.numerics import Array, CheckFailed

_NUDGES = (1e-15, 1e-14, 1e-13, 1e-12, 1e-11)


def cholesky(covariance: Array, sizes: Array | None = None) -> Array:
    """The lower factor, once the diagonal is enlarged by the least relative nudge that lets it exist.

    Only the lower triangle is read. The nudge is relative to `sizes`, if the diagonal was computed from larger numbers.
    """
    from scipy.linalg.lapack import dpotrf

    work = np.empty_like(covariance, order="F")
    for nudge in _NUDGES:
        work.T[:] = covariance
        diagonal = np.diagonal(covariance)
        np.fill_diagonal(work, diagonal * (1 + nudge) if sizes is None else diagonal + nudge * sizes)
        # The upper factor in Fortran's order is the lower one in C's, with no copy.
        upper, failure = dpotrf(work, lower=False, clean=True, overwrite_a=True)
        if not failure:
            return np.asarray(upper.T)
    raise CheckFailed("the covariance is not positive definite in float64")
