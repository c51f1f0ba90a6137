"""How our loops are compiled."""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock as _lock

_Function = TypeVar("_Function", bound=Callable[..., Any])

if hasattr(os, "register_at_fork"):  # or a child would wait for ever for a thread that was compiling in its parent
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def compiled_with(*signature: str, **options: Any) -> Callable[[_Function], _Function]:
    def compile(function: _Function) -> _Function:
        try:
            return cast(_Function, numba.njit(*signature, nogil=True, cache=True, **options)(function))
        except RuntimeError:  # numba found no writable folder for its cache
            return cast(_Function, numba.njit(*signature, nogil=True, **options)(function))

    return compile
