"""Put compiled loops in the place of NumPy's. numba takes seconds to load, and NumPy gives the same bits meanwhile."""

import logging
import threading
from functools import cache

import numpy as np

from fbmserve.numerics.gaussian import schemes
from fbmserve.numerics.random import normals

log = logging.getLogger("fbmserve")

_started = threading.Lock()  # taken once, for good
_WORTH_LOADING = 2**24  # values, on which NumPy loses as much time as loading takes
_sampled = 0


def pays(values: int) -> bool:
    """Note that these are about to be sampled, and tell whether it is time to `load`."""
    global _sampled
    _sampled += values
    return _sampled >= _WORTH_LOADING and not load.cache_info().currsize


def load_in_background() -> None:
    if _started.acquire(blocking=False):
        threading.Thread(target=load, name="compiler", daemon=True).start()


@cache
def load() -> None:
    from fbmserve.numerics.gaussian import compiled_sums
    from fbmserve.numerics.random import philox

    philox.streams(np.uint64(1), np.uint64(0), sample := np.empty((2, 2**16)))
    if np.array_equal(sample, normals.by_numpy(1, 0, *sample.shape)):
        normals.compiled_streams = philox.streams
        schemes.compiled_accumulate = compiled_sums.accumulate
    else:  # as where SciPy was built with fused multiply-adds
        log.warning("The compiled generator rounds otherwise than this SciPy, so paths stay with the slower NumPy.")
