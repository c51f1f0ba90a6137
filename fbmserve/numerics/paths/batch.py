"""A whole request for paths: its coordinates, which paths are wanted, and where their normals come from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.paths import coordinates
from fbmserve.numerics.paths.fidelity import Fidelity, assess, assess_grid, furthest, worst
from fbmserve.numerics.paths.grid import Nodes, grid_sampler
from fbmserve.numerics.paths.model import Model
from fbmserve.numerics.paths.multiscale import assess_multiscale, multiscale_sampler
from fbmserve.numerics.paths.normals import normals
from fbmserve.numerics.paths.polynomial import Bands, polynomial_sampler
from fbmserve.numerics.paths.processes import MULTISCALE
from fbmserve.numerics.paths.remedies import Room
from fbmserve.numerics.paths.sampler import Sampler, block_for
from fbmserve.numerics.paths.signature import area_variance_ratio, signature_sampler

# Gives the matrix of a polynomial model, and the squared norm that it misses.
Load = Callable[[Model], tuple[Bands, float]]


@dataclass(frozen=True)
class Plan:
    sampler: Sampler
    fidelity: Fidelity


@dataclass(frozen=True)
class Batch:
    models: tuple[Model, ...]  # one for each coordinate. They differ in H at most
    dimensions: int | None  # None where the answer has no axis for them
    correlation: Array | None
    nodes: Nodes | None
    numbers: range
    seed: int | None
    own_normals: Array | None = None  # in place of a seed

    @property
    def model(self) -> Model:
        """For what all coordinates share."""
        return self.models[0]

    @property
    def distinct(self) -> list[Model]:
        return list({model.identity: model for model in self.models}.values())

    @property
    def is_coupled(self) -> bool:
        """Whether the coordinates are more than a mixture of independent ones."""
        return self.correlation is not None and len(self.distinct) > 1

    @property
    def normals_per_path(self) -> int:
        return len(self.models) * (self.nodes.normals if self.nodes else self.model.columns)

    @property
    def identity(self) -> str:
        """Equal where the plans are."""
        correlation = None if self.correlation is None else self.correlation.tolist()
        return f"{[model.identity for model in self.models]} {correlation} {self.own_normals is None}"

    def normals(self, sampler: Sampler, first: int, count: int) -> Array:
        """What the sampler transforms, for some of the paths."""
        width = sampler.drawn or sampler.normals
        if self.own_normals is not None:
            return self.own_normals[first : first + count, :width]
        seed = self.seed or 0
        return sampler.draw(seed, first, count) if sampler.draw else normals(seed, first, count, width)

    def plan(self, load: Load, room: Callable[[], Room]) -> Plan:
        """All the work that does not depend on the normals."""
        if self.model.method == MULTISCALE:
            return self.multiscale_plan()
        if self.nodes:
            fidelities = [assess_grid(model, self.nodes.times) for model in self.distinct]
        else:
            area = self._area_variance_ratio(load)
            allowed = room()
            fidelities = [assess(model, *load(model), allowed, area) for model in self.distinct]
        return Plan(self._sampler(load).tuned(), worst(fidelities))

    def multiscale_plan(self) -> Plan:
        fidelity = worst([assess_multiscale(model) for model in self.distinct])
        return Plan(multiscale_sampler(self.models, self.correlation).tuned(), fidelity)

    def _area_variance_ratio(self, load: Load) -> float | None:
        """Of the two roughest coordinates or the two smoothest, whichever is further off."""
        if not self.model.signature or len(self.models) < 2:
            return None
        ordered, ratios = sorted(self.models, key=lambda model: model.hurst), []
        for pair in {tuple(model.hurst for model in pair): pair for pair in (ordered[:2], ordered[-2:])}.values():
            matrices = [np.vstack([band.copy() for band in load(model)[0]()]) for model in pair]
            ratios.append(area_variance_ratio([float(model.hurst) for model in pair], matrices))
        return furthest(np.array(ratios))

    def _sampler(self, load: Load) -> Sampler:
        if len(self.models) > 1 and self.model.output == "normals":  # as they are before any mixing
            width = self.normals_per_path
            return Sampler(width, width, block_for(width, 2**17), lambda V: V, 0)
        if self.is_coupled:
            assert self.nodes
            assert self.correlation is not None
            return coordinates.coupled(self.models, self.nodes, self.correlation)
        samplers = {
            model.hurst: grid_sampler(model, self.nodes) if self.nodes else polynomial_sampler(model, load(model)[0])
            for model in self.distinct
        }
        each = [samplers[model.hurst] for model in self.models]
        together = each[0] if len(each) == 1 else coordinates.mixed(each, self.correlation)
        return signature_sampler(together, self.model) if self.model.signature else together
