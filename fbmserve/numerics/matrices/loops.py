"""Choose between the compiled loops of a fill and their plain twins, so that nobody waits for the compiler in vain."""

from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from fbmserve.numerics import background
from fbmserve.numerics.matrices import compiled, plain_limbs
from fbmserve.numerics.matrices.spec import Spec

_PLAIN_ENTRIES = 2**21  # on which NumPy loses about as much time as loading takes
_filled = 0


def for_size(entries: int) -> Any:
    global _filled
    _filled += max(entries, 2**16)
    is_small = (entries if background.STARTED.locked() else _filled) <= _PLAIN_ENTRIES
    return plain_limbs if is_small and not load.cache_info().currsize else load()


@cache
def load() -> Any:
    from fbmserve.numerics.matrices import limbs

    for high, low in compiled.bands(Spec("K", Fraction(1, 3), 4).operator, 4, 4, 100, limbs):
        limbs.add_squares(high, low, 0, np.zeros((2, 4)))
    return limbs
