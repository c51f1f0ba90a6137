"""Put compiled loops in the place of NumPy's. numba takes seconds to load, and NumPy gives the same bits meanwhile."""

import logging
from functools import cache
from importlib import import_module

import numpy as np

from fbmserve.numerics.gaussian import schemes
from fbmserve.numerics.matrices import loops
from fbmserve.numerics.random import normals

log = logging.getLogger("fbmserve")

_WORTH_LOADING = 2**24  # values, on which NumPy loses as much time as loading takes
_sampled = 0


def pays(values: int) -> bool:
    """Note that these are about to be sampled, and tell whether it is time to `load`."""
    global _sampled
    _sampled += values
    return _sampled >= _WORTH_LOADING and not load.cache_info().currsize


def fill_cache() -> None:
    """After an installation, compile the other loops too, so that no other process has to."""
    if loops.load().sweep.stats.cache_misses and loops.load().sweep.stats.cache_path:
        load_all()


def load_all() -> None:
    """With that, the cache on disk has every loop."""
    loops.load()
    load()
    import_module("fbmserve.numerics.gaussian.compiled_factors")
    import_module("fbmserve.numerics.sampling.multiscale.compiled_sums")


@cache
def load() -> None:
    from fbmserve.numerics.gaussian import compiled_sums
    from fbmserve.numerics.random import philox

    philox.streams(np.uint64(1), np.uint64(0), 0, sample := np.empty((2, 2**16)))
    if np.array_equal(sample, normals.by_numpy(1, 0, *sample.shape)):
        normals.compiled_streams = philox.streams
        schemes.compiled_accumulate = compiled_sums.accumulate
    else:  # as where SciPy was built with fused multiply-adds
        log.warning("The compiled generator rounds otherwise than this SciPy, so paths stay with the slower NumPy.")
