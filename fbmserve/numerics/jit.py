"""How our loops are compiled, and kept on disk if the disk allows.

Only this module imports numba. Two threads that enter that package at different places can leave it broken.
"""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock as _lock
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

if hasattr(os, "register_at_fork"):  # or a child would wait for ever for a thread that was compiling in its parent
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


class _Cache(FunctionCache):  # type: ignore[misc]
    """A full disk or a damaged file costs only the time to compile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling raises many kinds
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def between_passes(action: Callable[[], None]) -> AbstractContextManager[Any]:
    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, event: Any) -> None:
            action()

        def on_end(self, event: Any) -> None:
            action()

    return event.install_listener("numba:run_pass", Listener())  # type: ignore[no-any-return]


def share(*functions: Callable[..., Any]) -> None:
    """Let compiled loops call these plain functions."""
    for function in functions:
        register_jitable(function)


def compiled_with(*signatures: str, **options: Any) -> Callable[[_Function], _Function]:
    """With a signature, it is compiled on import, and else on its first call."""

    def compile(function: _Function) -> _Function:
        dispatcher = numba.njit(nogil=True, **options)(function)
        with suppress(RuntimeError):  # numba found no writable folder
            dispatcher._cache = _Cache(function)
        for signature in signatures:
            dispatcher.compile(signature)
            dispatcher.disable_compile()
        return cast(_Function, dispatcher)

    return compile
