"""A whole request for paths, once it is checked: its coordinates, its output and its draws."""

from dataclasses import dataclass, field
from fractions import Fraction

from fbmserve.numerics import Array
from fbmserve.numerics.processes.definition import Options
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.sampler import Draws


@dataclass(frozen=True)
class Batch(Draws):
    """The paths that a request asks for. From `Draws` it has their numbers and their seed.

    Attributes
    ----------
    models : tuple of PathModel
        One for each coordinate. They share their times, and may differ in H, in some options and
        in their given values.
    correlation : (coordinates, coordinates) array, or None
        The correlation between the noises of the coordinates. None if they are independent.
    dimensions : int or None
        The number of coordinates, or None if the answer has no axis for them.
    output : str
        What the values are, such as "path" or "increments".
    options : mapping
        The output's own options, such as the depth of a signature.
    """

    models: tuple[PathModel, ...]
    correlation: Array | None = None
    dimensions: int | None = None
    output: str = "path"
    options: Options = field(default_factory=dict)

    @property
    def model(self) -> PathModel:
        """The first coordinate's model, for reading what all coordinates share."""
        return self.models[0]

    @property
    def distinct(self) -> list[PathModel]:
        """The models without repeats. Equal coordinates share one sampler."""
        return list({model.identity: model for model in self.models}.values())

    @property
    def hursts(self) -> list[Fraction]:
        """The values of H without repeats, in the order of the coordinates."""
        return list(dict.fromkeys(model.hurst for model in self.models))

    @property
    def is_coupled(self) -> bool:
        """Whether the coordinates are correlated and differ in H.

        With one H, correlated coordinates are a mixture of independent ones. With several they are
        not, and must be sampled jointly.
        """
        return self.correlation is not None and len(self.hursts) > 1

    @property
    def identity(self) -> str:
        """A text that is equal for two batches if they can share a sampler."""
        correlation = None if self.correlation is None else self.correlation.tolist()
        models = [model.identity for model in self.models]
        return f"{models} {correlation} {self.output} {self.options}"
