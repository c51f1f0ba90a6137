"""How many coordinates a request for paths has, and the correlation between them."""

import math
from collections.abc import Sequence

import numpy as np

from fbmserve.messages import Message, Name, Remedy, Setting
from fbmserve.numerics import Array
from fbmserve.numerics.sampling.coordinates import require_possible
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.refusal import FbmError
from fbmserve.tasks.paths import remedies
from fbmserve.tasks.paths.methods import EXACT, METHODS
from fbmserve.tasks.paths.request import PathsRequest

# A matrix from numpy.corrcoef is symmetric, and has 1 on its diagonal, only to rounding. This much
# is forgiven. A matrix with an eigenvalue below this counts as singular.
_ROUNDING = 1e-9


def dimensions(request: PathsRequest) -> int | None:
    """Return the number of coordinates, or None if the request says nothing about them.

    Where `dimensions` is left out, a list of H implies it, and so does a matrix of correlations.
    """
    hursts = len(request.H)
    if hursts == 0:
        raise FbmError("H", "H is an empty list. Give one value, or one for each coordinate.")

    count = request.dimensions
    if count is None and hursts > 1:
        count = hursts
    if count is None and len(request.correlation) >= 4:  # the smallest matrix is 2 x 2
        count = math.isqrt(len(request.correlation))

    if hursts not in (1, count):
        fault = Message(Name("H"), f" has {hursts} values, but ", Setting(dimensions=count), ".")
        raise FbmError("H", Message(fault, " Give one H for all coordinates, or one for each."))
    if count in (None, 1) and request.has("correlation"):
        fits_two = len(request.correlation) in (1, 4)
        two = Remedy(dimensions=2) if fits_two else Setting(dimensions=2)
        request.refuse("correlation", "it is between coordinates. Leave it out, or add ", two)
    return count


def correlation(request: PathsRequest, models: Sequence[PathModel]) -> Array | None:
    """Return the checked correlation matrix, or None if the coordinates are independent."""
    if not request.correlation:
        return None
    matrix = _correlation_matrix(request.correlation, len(models))
    if np.array_equal(matrix, np.eye(len(models))):
        return None

    can_couple = request.process == "fbm" and METHODS[request.method].couples_coordinates
    if len(set(request.H)) > 1 and not can_couple:
        needed = Message(Setting(process="fbm"), " and ", Setting(method=EXACT.name))
        raise FbmError(
            "correlation",
            Message(
                "Coordinates with different H can be correlated only with ",
                remedies.choose(request, process="fbm", method=EXACT.name).worded(needed),
                ". Use those, or one H for all coordinates.",
            ),
        )
    require_possible(matrix, np.array([float(model.hurst) for model in models]))
    if request.given and np.linalg.eigvalsh(matrix)[0] < _ROUNDING:
        raise FbmError(
            "given",
            "With this correlation one coordinate follows from the others, so they cannot all "
            "have given values. Use a smaller correlation, or fewer coordinates.",
        )
    return matrix


def _correlation_matrix(entries: list[float], count: int) -> Array:
    """Return the matrix for one number, which all pairs share, or for all entries row by row."""
    if len(entries) not in (1, count**2):
        raise FbmError(
            "correlation",
            f"correlation has {len(entries)} numbers. Give one, or the {count**2} of a "
            f"{count} x {count} matrix, row by row.",
        )
    matrix: Array = np.resize(entries, (count, count))
    is_symmetric = np.abs(matrix - matrix.T).max() < _ROUNDING
    has_unit_diagonal = np.diagonal(matrix).min() > 1 - _ROUNDING
    if len(entries) > 1 and not (is_symmetric and has_unit_diagonal):
        raise FbmError(
            "correlation",
            "A correlation matrix must be symmetric, with 1 on its diagonal. Correct this one.",
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    return matrix
