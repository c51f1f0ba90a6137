"""The classes of results, under the name of the module that their pickles from version 0.3 refer to."""

from fbmserve.shared.results import Eigenvalue, Error, Estimate, Fields, Noise, Order, Paths

__all__ = ["Eigenvalue", "Error", "Estimate", "Fields", "Noise", "Order", "Paths"]
