"""The public classes, under the name of the module that their pickles from version 0.3 refer to."""

from fbmserve_client.errors import FbmError
from fbmserve_client.shared.problems import FbmWarning
from fbmserve_client.shared.results import Eigenvalue, Error, Estimate, Fields, Noise, Order, Paths

__all__ = [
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
