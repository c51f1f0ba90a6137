"""Tell glibc's malloc when to keep memory and when to give it back. With another C library, nothing happens."""

import ctypes
import platform

_LIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def tune() -> None:
    """Left to itself, malloc gives back the arrays of each block of paths, and a third of the time goes to faulting
    them in again. It also makes a heap for each thread, of which `trim` could empty only the first."""
    if _LIBC:
        _LIBC.mallopt(_ARENA_MAX, 1)
        _LIBC.mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        _LIBC.mallopt(_TRIM_THRESHOLD, 128 * 2**20)


def trim() -> None:
    """Give back all that is free."""
    if _LIBC:
        _LIBC.malloc_trim(0)
