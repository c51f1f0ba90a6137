"""What every algorithm for paths must say about itself.

A method such as `exact` may stand for several algorithms. One of them is chosen for a request,
once, and from then on that strategy answers every question about it: how many normals a path takes,
whether the request is within the limits, how much memory it needs, and how it is sampled.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from fbmserve.numerics import Array
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.fidelity import Fidelity
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.sampler import MemoryBound, Sampler

if TYPE_CHECKING:
    from fbmserve.limits import Limits

# Each call passes once over a stored matrix, in bands of rows. The whole may be too large to hold.
Bands = Callable[[], Iterator[Array]]
# Returns the stored matrix of a polynomial model, and the squared norm that its truncation misses.
Load = Callable[[PathModel], tuple[Bands, float]]

# Some strategies hold the covariance of each time with each given value. This many take 128 MiB.
MAX_TIMES_BY_GIVEN = 2**24


class Strategy(ABC):
    """One algorithm, applied to one batch of paths. Only `build` and `fidelity` compute much."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.model = batch.model  # for what all coordinates share

    @property
    @abstractmethod
    def normals_per_path(self) -> int:
        """How many normals a path takes, over all its coordinates. 0 if they have no end."""

    @abstractmethod
    def memory_bound(self) -> MemoryBound:
        """Return the most bytes that the sampler will take."""

    @abstractmethod
    def build(self, load: Load) -> Sampler:
        """Do all the work that does not depend on the normals, and return the sampler."""

    def check_limits(self, limits: "Limits") -> None:  # noqa: B027 (it may have no limits of its own)
        """Raise FbmError if the batch is over a limit that belongs to this algorithm."""

    def fidelity(self) -> Fidelity:
        """Return how near the paths are to the true process. By default they are exact."""
        return Fidelity()
