"""Open the compiled library, make sure that it is up to date, and choose its code path."""

import ctypes
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from fbmserve.native import build

CAP_VARIABLE = "FBMSERVE_CPU"

_REMEDY = (
    "In a checkout, run `make build` or `pip install -e .`. Otherwise, install fbmserve again."
)

# The C types of each kernel's arguments: i is int64_t, u is uint64_t, d is double, and p a pointer.
# The spaces only help the eye: they set apart the sizes, and each matrix that has a stride.
_SIGNATURES = {
    "normals": "uuu ii p",
    "inverse_normal": "i pp",
    "logarithms": "i pp",
    "running_sums": "ii d pi pi",
    "apply_blocked_factor": "iii ppp pi pi",
    "dense_product": "iii pi ppp",
    "apply_schur_factor": "iii d pppp",
    "record_schur_factor": "ii pppp",
    "whiten_stationary": "iiii pppppp",
    "apply_semiseparable": "i iiiii pppp pp pi p",
    "sweep_recurrence": "iiii ppp pp pi",
    "certify": "ii d pp ppp",
    "add_squares": "iii ppp",
    "multiscale_values": "uu iii ppppp",
    "multiscale_variances": "i ppppp",
}
_C_TYPES: dict[str, Any] = {
    "i": ctypes.c_int64,
    "u": ctypes.c_uint64,
    "d": ctypes.c_double,
    "p": ctypes.c_void_p,
}


class KernelsUnavailable(RuntimeError):
    """The compiled library cannot be used. The message says why, and what to do."""


class Library:
    """The kernels of one code path. Each is an attribute, and releases the GIL while it runs.

    Attributes
    ----------
    code_path : str
        The best path that the processor can run, up to `cap` if that is given.
    lanes : int
        How many float64 values fit in one of that path's vectors.
    multiscale_workspace_bytes : int
        The size of the buffer in which the kernel `multiscale_values` works.
    """

    def __init__(self, file: Path, cap: str | None = None) -> None:
        shared = _open(file)
        names = list(build.CODE_PATHS)
        best = shared.best_code_path()
        self.code_path = names[best if cap is None else min(best, names.index(cap))]

        for name, signature in _SIGNATURES.items():
            kernel = shared[f"{name}_{self.code_path}"]
            kernel.argtypes = [_C_TYPES[letter] for letter in signature.replace(" ", "")]
            kernel.restype = None
            setattr(self, name, kernel)
        self.lanes: int = shared[f"lanes_{self.code_path}"]()
        self.multiscale_workspace_bytes: int = shared[
            f"multiscale_workspace_bytes_{self.code_path}"
        ]()

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """Report an unknown kernel. This also tells type checkers that the others are callable."""
        raise AttributeError(f"There is no kernel named {name}.")


@cache
def library() -> Library:
    """Return this process's kernels. The first call loads them, or raises KernelsUnavailable."""
    cap = os.environ.get(CAP_VARIABLE, "").strip().lower()
    if cap and cap not in build.CODE_PATHS:
        raise KernelsUnavailable(
            f"{CAP_VARIABLE}={cap} is not allowed. Use one of {', '.join(build.CODE_PATHS)}, "
            "or leave it unset for the fastest code that this processor can run."
        )
    return Library(build.FOLDER / build.LIBRARY_NAME, cap or None)


def _open(file: Path) -> ctypes.CDLL:
    """Load the library, and refuse one that was built from other sources than those beside it."""
    if not file.exists():
        raise KernelsUnavailable(f"The compiled library {file} is missing. {_REMEDY}")
    try:
        shared = ctypes.CDLL(str(file))
        read_digest = shared.source_digest
    except (OSError, AttributeError) as error:
        raise KernelsUnavailable(
            f"The compiled library cannot be loaded: {error}. It may be damaged, or built for "
            f"another system. Delete it. {_REMEDY}"
        ) from None
    read_digest.restype = ctypes.c_char_p
    if read_digest().decode() != build.source_digest():
        raise KernelsUnavailable(
            f"The compiled library {file} is out of date: its sources have changed since it "
            f"was built. {_REMEDY}"
        )
    return shared
