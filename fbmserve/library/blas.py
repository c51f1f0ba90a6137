"""One BLAS thread for as long as a task runs, since that decides last bits. The caller's number comes back after it."""

import ctypes
import os
import threading
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any


def _load_scipys_blas() -> None:
    """Load the BLAS that SciPy brings, since threadpoolctl sees only libraries that are loaded.

    Importing scipy.linalg would do that, but takes a quarter of a second, and most tasks never need
    it. Opening one of its extension modules as a plain shared library loads the same BLAS at once.
    """
    import scipy

    extension = PathFinder.find_spec(
        "cython_blas", [str(Path(folder, "linalg")) for folder in scipy.__path__]
    )
    if extension and extension.origin:
        with suppress(OSError):
            ctypes.CDLL(extension.origin)
            return
    import scipy.linalg


@cache
def _libraries() -> list[Any]:
    _load_scipys_blas()
    was_set = "KMP_DUPLICATE_LIB_OK" in os.environ
    from threadpoolctl import ThreadpoolController

    if not was_set:  # the import sets it
        os.environ.pop("KMP_DUPLICATE_LIB_OK", None)
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set(library: Any, count: int) -> None:
    # For OpenBLAS, the public method makes one thread the owner of the number, and silently ignores all others.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


class _OneThread:
    """The number belongs to the process, so the first task to begin sets it and the last to end restores it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._theirs: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._theirs = [
                    (each, count) for each in _libraries() if (count := each.get_num_threads()) != 1
                ]
                for library, _ in self._theirs:
                    _set(library, 1)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._restore()

    def after_fork(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._restore()

    def _restore(self) -> None:
        while self._theirs:
            _set(*self._theirs.pop())


ONE_THREAD = _OneThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=ONE_THREAD.after_fork)
