"""The Cholesky factor of a covariance matrix that may be singular to working precision.

Rounding can give a nearly singular covariance a slightly negative eigenvalue, and it then has no
Cholesky factor. The usual remedy is *jitter*: a small amount that is added to the diagonal. This
module tries increasing amounts, and uses the first with which the factorisation succeeds.
"""

import numpy as np

from fbmserve.numerics import Array, CheckFailed, lapack
from fbmserve.numerics.progress import checkpoint

# Each is relative to the variance that it is added to. The first is a few rounding errors of
# float64, and the last limits how far a variance may be changed. Samples depend on these values.
_JITTERS = (1e-15, 1e-14, 1e-13, 1e-12, 1e-11)


def cholesky(covariance: Array, sizes: Array | None = None) -> Array:
    """Return the lower Cholesky factor of the covariance plus the least jitter that suffices.

    Parameters
    ----------
    covariance : (n, n)
        Only its lower triangle is read, and it is not changed.
    sizes : (n,), optional
        The jitter is relative to these, or by default to the diagonal. Pass them if the diagonal
        is a difference of larger numbers, since it then has the rounding errors of those.

    Raises
    ------
    CheckFailed
        If even the largest jitter does not make the matrix positive definite.
    """
    factor = np.empty(covariance.shape)
    variances = np.diagonal(covariance)
    for jitter in _JITTERS:
        checkpoint()
        factor[:] = covariance  # a failed attempt has overwritten it
        if sizes is None:
            np.fill_diagonal(factor, variances * (1 + jitter))
        else:
            np.fill_diagonal(factor, variances + jitter * sizes)
        if lapack.cholesky_in_place(factor):
            return factor
    raise CheckFailed("the covariance is not positive definite in float64")
