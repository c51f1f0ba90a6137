"""Fractional Brownian motion: its Legendre matrices and their errors, paths, noise, fields, and estimates of H.

>>> import fbmserve
>>> fbmserve.paths(H=0.1, method="exact", points=1025, paths=100, seed=1).data.shape
(100, 1025)

The names in `__all__` are public, and each is loaded on first use. Every module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from fbmserve.refusal import FbmError, FbmWarning

__version__ = "0.3.0"
__all__ = [
    "CITATION",
    "Eigenvalue",
    "Error",
    "Estimate",
    "FbmError",
    "FbmWarning",
    "Fields",
    "Noise",
    "Order",
    "Paths",
    "eigenvalues",
    "errors",
    "estimate",
    "fields",
    "matrix",
    "noise",
    "order",
    "paths",
]

CITATION = (
    "K. A. Rybakov, On Approximate Representation of Fractional Brownian Motion, "
    "Methodol. Comput. Appl. Probab. 27(4), 88 (2025). https://doi.org/10.1007/s11009-025-10219-w"
)

if TYPE_CHECKING:
    from fbmserve.library.functions import (
        eigenvalues,
        errors,
        estimate,
        fields,
        matrix,
        noise,
        order,
        paths,
    )
    from fbmserve.results import Eigenvalue, Error, Estimate, Fields, Noise, Order, Paths
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"fbmserve has no {name!r}. It has {', '.join(__all__)}.")
        module = import_module(
            "fbmserve.results" if name.istitle() else "fbmserve.library.functions"
        )
        return globals().setdefault(name, getattr(module, name))

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
