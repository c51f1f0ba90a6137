"""Limit BLAS to one thread while a task runs, and give the caller's thread counts back afterwards.

BLAS orders its sums by the number of its threads, so that number decides the last bits of a result.
A process may have several BLAS libraries loaded, and each keeps its count in one of two ways:

- One count is *shared* by the whole process, as in the OpenBLAS of NumPy's wheels. The first
  thread to enter `ONE_THREAD` lowers it, and the last to leave restores it.
- The count is *per thread*, as in MKL and most OpenMP builds of OpenBLAS. Each thread that enters
  lowers its own, and restores it when it leaves. A new thread starts with the default count, so a
  task's helper threads must enter too.
"""

import ctypes
import itertools
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

# A build of OpenBLAS may add these to the names of its functions. NumPy's and SciPy's wheels do.
_OPENBLAS_PREFIXES = ("", "scipy_")
_OPENBLAS_SUFFIXES = ("", "64_", "_64")


@dataclass(eq=False)
class _Library:
    """A loaded BLAS library, with its thread count as the current thread sees it."""

    filepath: str
    get_count: Callable[[], int | None]  # None if the library does not tell
    set_count: Callable[[int], object]
    is_shared: bool | None = None  # unknown until the count is first lowered

    def lower_to_one(self, count_before: int) -> None:
        """Set the count to 1. The first time, also find out whether it `is_shared`."""
        if self.is_shared is None:
            # Another library may have the same count, and may have lowered it already.
            self.set_count(count_before)
            # This depends on the library, its version, its OpenMP runtime and the platform. So try
            # it: a count is shared if another thread can change it for this one.
            other_thread = threading.Thread(target=self.set_count, args=(1,))
            other_thread.start()
            other_thread.join()
            self.is_shared = self.get_count() == 1
        self.set_count(1)


_Counts = dict[_Library, int]


class _ThreadState(threading.local):
    """What one thread must restore, for each `with ONE_THREAD` that it is in, outermost first."""

    def __init__(self) -> None:
        self.saved_counts: list[_Counts] = []


class _OneThread:
    """A context manager within which the current thread's calls of BLAS use a single thread.

    Any number of threads may be within it at once, and it may be nested.
    """

    def __init__(self) -> None:
        self._this_thread = _ThreadState()
        self._lock = threading.Lock()  # it guards the two attributes below, and the shared counts
        self._open_blocks = 0  # of all threads together
        self._saved_shared_counts: _Counts = {}

    def __enter__(self) -> None:
        own_counts: _Counts = {}
        with self._lock:
            # Read all counts before changing any, since libraries may have one count in common.
            counts = [(library, library.get_count()) for library in _libraries()]
            for library, count in counts:
                if count is None or count == 1:
                    continue
                library.lower_to_one(count)
                if library.is_shared:
                    self._saved_shared_counts[library] = count
                else:
                    own_counts[library] = count
            self._open_blocks += 1
        self._this_thread.saved_counts.append(own_counts)

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._open_blocks -= 1
            if self._open_blocks == 0:
                _restore(self._saved_shared_counts)
        _restore(self._this_thread.saved_counts.pop())

    def after_fork(self) -> None:
        """Reset the state in a child process, where the parent's running tasks will never end."""
        self._lock = threading.Lock()
        self._open_blocks = 0
        _restore(self._saved_shared_counts)


ONE_THREAD = _OneThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=ONE_THREAD.after_fork)


def _restore(saved_counts: _Counts) -> None:
    """Give each library its saved count, and empty the dictionary."""
    while saved_counts:
        library, count = saved_counts.popitem()
        library.set_count(count)


@cache
def _libraries() -> list[_Library]:
    """Return the BLAS libraries of NumPy and SciPy, and any others that are loaded by now."""
    _load_scipys_blas()

    # Importing threadpoolctl sets this variable, which the caller has not asked for.
    had_variable = "KMP_DUPLICATE_LIB_OK" in os.environ
    from threadpoolctl import ThreadpoolController

    if not had_variable:
        os.environ.pop("KMP_DUPLICATE_LIB_OK", None)

    controllers = ThreadpoolController().select(user_api="blas").lib_controllers
    return [
        _Library(controller.filepath, controller.get_num_threads, _count_setter(controller))
        for controller in controllers
    ]


def _count_setter(controller: Any) -> Callable[[int], object]:
    """Return a function with which any thread can set the count of threadpoolctl's library.

    Unless OpenBLAS uses OpenMP, threadpoolctl lets only one thread set its count, and silently
    ignores the others. That may be a thread of the caller's, so OpenBLAS is then called directly.
    """
    setter: Callable[[int], object] = controller.set_num_threads
    info = controller.info()
    if info["internal_api"] == "openblas" and info["threading_layer"] != "openmp":
        openblas = ctypes.CDLL(controller.filepath)
        for prefix, suffix in itertools.product(_OPENBLAS_PREFIXES, _OPENBLAS_SUFFIXES):
            with suppress(AttributeError):
                return openblas[f"{prefix}openblas_set_num_threads{suffix}"]
    return setter


def _load_scipys_blas() -> None:
    """Load the BLAS that SciPy brings, since threadpoolctl sees only libraries that are loaded.

    Importing scipy.linalg would do that, but takes a quarter of a second, and most tasks never need
    it. Opening one of its extension modules as a plain shared library loads the same BLAS at once.
    """
    import scipy

    folders = [str(Path(folder, "linalg")) for folder in scipy.__path__]
    extension = PathFinder.find_spec("cython_blas", folders)
    if extension and extension.origin:
        with suppress(OSError):
            ctypes.CDLL(extension.origin)
            return
    import scipy.linalg
