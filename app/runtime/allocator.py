"""Tell glibc's malloc when to keep freed memory, and when to return it to the system.

With another C library, these functions do nothing.
"""

import ctypes
import platform

_LIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None

# The numbers of mallopt's parameters, from <malloc.h>.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8

# Smaller allocations come from the heap, where they can be reused. glibc allows no higher value.
_MMAP_THRESHOLD_BYTES = 32 * 2**20
# The heap shrinks by itself only when this much is free at its top, which is several such arrays.
_TRIM_THRESHOLD_BYTES = 128 * 2**20


def tune() -> None:
    """Make malloc reuse large arrays, and use one heap for all threads.

    By default, malloc returns the arrays of each block of paths to the system, and a third of the
    time goes to faulting them in again. It also makes a heap for each thread, of which `trim`
    could empty only the first.
    """
    if _LIBC:
        _LIBC.mallopt(_M_ARENA_MAX, 1)
        _LIBC.mallopt(_M_MMAP_THRESHOLD, _MMAP_THRESHOLD_BYTES)
        _LIBC.mallopt(_M_TRIM_THRESHOLD, _TRIM_THRESHOLD_BYTES)


def trim() -> None:
    """Return all of the heap's free memory to the system."""
    if _LIBC:
        _LIBC.malloc_trim(0)
