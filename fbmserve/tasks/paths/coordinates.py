"""How many coordinates a request for paths has, and their correlation."""

import math
from collections.abc import Sequence

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.sampling.coordinates import require_possible
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.refusal import FbmError
from fbmserve.tasks.paths.methods import EXACT, METHODS
from fbmserve.tasks.paths.request import PathsRequest


def dimensions(asked: PathsRequest) -> int | None:
    """A list of H implies it, and so does a matrix of correlations. None if nothing does."""
    listed = len(asked.H)
    if not listed:
        raise FbmError("H", "H is an empty list. Give one value, or one for each coordinate.")
    implied = (
        listed
        if listed > 1
        else math.isqrt(len(asked.correlation))
        if len(asked.correlation) > 3
        else None
    )
    count = asked.dimensions or implied
    if listed not in (1, count):
        fault = f"H has {listed} values, but dimensions={count}."
        raise FbmError("H", f"{fault} Give one H for all coordinates, or one for each.")
    if (count or 1) == 1:
        asked.refuse("correlation", "it is between coordinates. Leave it out, or add dimensions=2")
    return count


def correlation(asked: PathsRequest, models: Sequence[PathModel]) -> Array | None:
    """The matrix, unless the coordinates are independent."""
    count, entries = len(models), asked.correlation
    if not entries:
        return None
    if len(entries) not in (1, count**2):
        fault = f"correlation has {len(entries)} numbers."
        raise FbmError(
            "correlation",
            f"{fault} Give one, or the {count**2} of a {count} x {count} matrix, row by row.",
        )
    matrix: Array = np.resize(entries, (count, count))
    # NumPy's corrcoef misses both of these by a rounding.
    if len(entries) > 1 and not (
        np.abs(matrix - matrix.T).max() < 1e-9 and np.diagonal(matrix).min() > 1 - 1e-9
    ):
        raise FbmError(
            "correlation",
            "A matrix of correlations is symmetric, with 1 on its diagonal. Correct this one.",
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    if np.array_equal(matrix, np.eye(count)):
        return None
    if len(set(asked.H)) > 1 and (asked.process != "fbm" or not METHODS[asked.method].couples):
        raise FbmError(
            "correlation",
            f"Coordinates with different H can be correlated only with process=fbm and method={EXACT.name}. Use those, "
            "or one H for all coordinates.",
        )
    require_possible(matrix, np.array([float(model.hurst) for model in models]))
    if asked.given and np.linalg.eigvalsh(matrix)[0] < 1e-9:
        fault = "With this correlation one coordinate follows from the others, so not each can be given values."
        raise FbmError("given", f"{fault} Use a smaller correlation, or fewer coordinates.")
    return matrix
