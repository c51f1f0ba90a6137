"""A whole request for paths: its coordinates, its output, which paths are wanted, and their normals."""

from dataclasses import dataclass, field
from fractions import Fraction

from fbmserve.numerics import Array
from fbmserve.numerics.processes.definition import Options
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.sampler import Draws


@dataclass(frozen=True)
class Batch(Draws):
    models: tuple[
        PathModel, ...
    ]  # one for each coordinate. They differ in H and in some options at most
    correlation: Array | None = None
    dimensions: int | None = None  # None where the answer has no axis for them
    output: str = "path"
    options: Options = field(default_factory=dict)  # the output's

    @property
    def model(self) -> PathModel:
        """For what all coordinates share."""
        return self.models[0]

    @property
    def distinct(self) -> list[PathModel]:
        return list({model.identity: model for model in self.models}.values())

    @property
    def hursts(self) -> list[Fraction]:
        """The distinct ones."""
        return list(dict.fromkeys(model.hurst for model in self.models))

    @property
    def is_coupled(self) -> bool:
        """Whether the coordinates are more than a mixture of independent ones."""
        return self.correlation is not None and len(self.hursts) > 1

    @property
    def identity(self) -> str:
        """Equal where the samplers are."""
        correlation = None if self.correlation is None else self.correlation.tolist()
        return f"{[model.identity for model in self.models]} {correlation} {self.output} {self.options}"
