"""The compiled loops of the samplers. numba takes seconds to load, and NumPy gives the same bits meanwhile."""

import logging
import threading
from importlib import import_module
from types import ModuleType

import numpy as np

log = logging.getLogger("fbmserve")

# The module `generator`, once it is loaded and found to agree with NumPy and SciPy.
loaded: ModuleType | None = None
_started = threading.Lock()  # taken once, for good
# Whether `bumps` is loaded. Nothing stands in for it, so method=multiscale waits.
has_bumps = False


def load_bumps() -> None:
    global has_bumps
    import_module("fbmserve.numerics.paths.bumps")
    has_bumps = True


def load_in_background() -> None:
    if _started.acquire(blocking=False):
        threading.Thread(target=load, name="compiler", daemon=True).start()


def load() -> None:
    global loaded
    from fbmserve.numerics.paths import generator
    from fbmserve.numerics.paths.normals import by_numpy

    generator.streams(np.uint64(1), np.uint64(0), sample := np.empty((2, 2**16)))
    if np.array_equal(sample, by_numpy(1, 0, *sample.shape)):
        loaded = generator
    else:  # as where SciPy was built with fused multiply-adds
        log.warning("The compiled generator rounds otherwise than this SciPy, so paths stay with the slower NumPy.")
