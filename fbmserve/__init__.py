"""Fractional Brownian motion (fBm): sample it, estimate its Hurst index H, and expand it in polynomials.

paths        Sample paths of fBm, or of a process that it drives.
noise        Sample noise whose spectrum falls like 1/f^beta.
fields       Sample fractional Brownian surfaces or volumes.
estimate     Estimate H from your own series.
matrix       Return a matrix of the Legendre expansion of fBm.
errors       Return the mean square error of that expansion.
order        Return the smallest order that meets a tolerance.
eigenvalues  Return the largest eigenvalues of the covariance of fBm.

>>> import fbmserve
>>> fbmserve.paths(H=0.1, method="exact", points=1025, paths=100, seed=1).data.shape
(100, 1025)

The names in `__all__` are public, and each is loaded on first use. Every module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from fbmserve.refusal import FbmError
from fbmserve.shared.problems import FbmWarning

__version__ = "0.4.0"
__all__ = [
    "CITATION",
    "Eigenvalue",
    "Error",
    "Estimate",
    "Estimates",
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
    from fbmserve.shared.results import (
        Eigenvalue,
        Error,
        Estimate,
        Estimates,
        Fields,
        Noise,
        Order,
        Paths,
    )
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"fbmserve has no {name!r}. It has {', '.join(__all__)}.")
        is_class = name.istitle()
        module = import_module(
            "fbmserve.shared.results" if is_class else "fbmserve.library.functions"
        )
        value = getattr(module, name)
        globals()[name] = value  # so that Python finds it without this function from now on
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
