"""Which paths of a model are wanted, and where their normals come from."""

from dataclasses import dataclass

from fbmserve.numerics import Array
from fbmserve.numerics.paths.grid import Nodes
from fbmserve.numerics.paths.model import Model
from fbmserve.numerics.paths.normals import normals


@dataclass(frozen=True)
class Batch:
    model: Model
    nodes: Nodes | None
    numbers: range
    seed: int | None
    own_normals: Array | None = None  # in place of a seed

    def normals(self, width: int, first: int, count: int) -> Array:
        if self.own_normals is not None:
            return self.own_normals[first : first + count]
        return normals(self.seed or 0, first, count, width)
