"""The Python client of fbmserve, a server for fractional Brownian motion.

`Client` has the same functions as the library `fbmserve`, and has a server compute their results.

client    The class `Client`. Its functions are declared in shared/api.py.
sending   A request as a query and files.
transfer  Carries one request through waits, retries and broken downloads.
answers   The array and the fields of an answer.
cache     Matrices on disk.
errors    `FbmError`.
shared    The code that the client has in common with the library.
"""

from fbmserve_client.client import Client
from fbmserve_client.errors import FbmError
from fbmserve_client.shared.problems import FbmWarning
from fbmserve_client.shared.results import (
    Eigenvalue,
    Error,
    Estimate,
    Estimates,
    Fields,
    Noise,
    Order,
    Paths,
)

__all__ = [
    "Client",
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
]
