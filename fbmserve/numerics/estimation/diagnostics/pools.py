"""The test of whether the tracks of a pool depend on each other, as the rows of a surface do."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fbmserve.numerics.estimation.diagnostics import causes
from fbmserve.numerics.estimation.diagnostics.causes import Finding
from fbmserve.numerics.estimation.diagnostics.evidence import Evidence

# The correlation must have this many standard errors, which chance gives once in 15,000 times.
_CRITICAL_Z = 4.0
# A correlation below this widens the true interval by too little to matter.
_NEGLIGIBLE_CORRELATION = 0.1


def dependent_tracks(evidence: Evidence) -> Iterator[Finding]:
    """Yield a finding if the innovations of neighbouring tracks are correlated, step by step."""
    if not evidence.design.is_pool:
        return
    assert evidence.innovations is not None
    firsts = []
    seconds = []
    for first, second in pairwise(evidence.innovations):
        shared_length = min(len(first), len(second))
        firsts.append(first[:shared_length])
        seconds.append(second[:shared_length])
    if not firsts:
        return
    x = np.concatenate(firsts)
    y = np.concatenate(seconds)

    # The products estimate their own variance, so tracks may differ in scale.
    tiny = np.finfo(float).tiny
    products = x * y
    z = products.sum() / np.sqrt(products @ products + tiny)
    correlation = products.sum() / np.sqrt((x @ x) * (y @ y) + tiny)
    if abs(z) > _CRITICAL_Z and abs(correlation) > _NEGLIGIBLE_CORRELATION:
        description = (
            "The series of this pool depend on each other, as the rows of a surface do: the steps "
            f"of neighbours have a correlation of {correlation:.2f}. H may still be right, but its "
            "interval is too narrow, and the test of fit does not apply. Pool only series that lie "
            "far apart."
        )
        yield Finding(0, causes.DEPENDENT_TRACKS, 0.0, description)
