"""The Python client of fbmserve: matrices, errors and paths of fractional Brownian motion."""

from fbmserve_client.client import Client
from fbmserve_client.results import Error, FbmError, FbmWarning, Order, Paths

__all__ = ["Client", "Error", "FbmError", "FbmWarning", "Order", "Paths"]
