"""How our loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled_with(*signature: str, **options: Any) -> Callable[[_Function], _Function]:
    def compile(function: _Function) -> _Function:
        try:
            return cast(_Function, numba.njit(*signature, nogil=True, cache=True, **options)(function))
        except RuntimeError:  # numba found no writable folder for its cache
            return cast(_Function, numba.njit(*signature, nogil=True, **options)(function))

    return compile
