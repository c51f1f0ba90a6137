"""The Cholesky factor of a covariance that may be singular to working precision."""

import numpy as np

from fbmserve.numerics import Array, CheckFailed

_NUDGES = (1e-15, 1e-14, 1e-13, 1e-12, 1e-11)


def cholesky(covariance: Array) -> Array:
    """The lower factor, once the diagonal is enlarged by the least relative nudge that lets it exist."""
    from scipy.linalg.lapack import dpotrf

    work = np.empty_like(covariance, order="F")
    for nudge in _NUDGES:
        work.T[:] = covariance
        np.fill_diagonal(work, np.diagonal(covariance) * (1 + nudge))
        # The upper factor in Fortran's order is the lower one in C's, with no copy.
        upper, failure = dpotrf(work, lower=False, clean=True, overwrite_a=True)
        if not failure:
            return np.asarray(upper.T)
    raise CheckFailed("the covariance is not positive definite in float64")
