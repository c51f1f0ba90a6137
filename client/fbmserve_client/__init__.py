"""The Python client of fbmserve: matrices, errors and paths of fractional Brownian motion."""

from fbmserve_client.client import Client
from fbmserve_client.results import (
    Eigenvalue,
    Error,
    Estimate,
    FbmError,
    FbmWarning,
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
    "FbmError",
    "FbmWarning",
    "Fields",
    "Noise",
    "Order",
    "Paths",
]
