"""Correlated coordinates of fBm with different H, which must be sampled jointly.

This is the well-balanced case of Amblard, Coeurjolly, Lavancier and Philippe. Coordinates i and j
have the covariance correlation[i, j] R(s, t), where R is that of fBm at the mean of their two H.
docs/normals.md has the recipe, under "Several coordinates".

- At uneven times, the steps of all coordinates go through one dense Cholesky factor.
- At even times, the circulant embedding has a small matrix at each frequency in place of an
  eigenvalue, and that matrix's Cholesky factor takes the place of the square root. Within a few
  percent of the largest possible correlation, some of those matrices are not positive. The dense
  factor then serves, with the first half of each coordinate's normals.

A row of normals, of steps or of values holds one coordinate after the other.
"""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fbmserve.messages import Message
from fbmserve.numerics import FLOAT_BYTES, Array
from fbmserve.numerics.gaussian import circulant, schemes
from fbmserve.numerics.gaussian.schemes import StepCovariance, Transform
from fbmserve.numerics.processes import fbm
from fbmserve.numerics.sampling import conditioning, coordinates
from fbmserve.numerics.sampling.exact import steps as step_strategies
from fbmserve.numerics.sampling.exact.at_nodes import (
    AlgorithmMemory,
    NodeStrategy,
    NoiseMap,
    requested_places,
    sum_steps,
    values_transform,
)
from fbmserve.numerics.sampling.model import PathModel, Quantity
from fbmserve.numerics.sampling.sampler import (
    BlockSampler,
    Cost,
    Sampler,
    normals_sampler,
    paths_that_fit,
)
from fbmserve.numerics.sampling.strategy import MAX_TIMES_BY_GIVEN, Load
from fbmserve.numerics.sampling.times import Nodes
from fbmserve.refusal import FbmError

if TYPE_CHECKING:
    from fbmserve.limits import Limits

# The most steps, over all coordinates, for which the dense factor stands in for the embedding.
# That factor takes 128 MiB.
_MAX_DENSE_STEPS = 4096
# The most given values over all coordinates. Their pseudo-inverse takes about a second.
_MAX_GIVEN = 1024


class CoupledCoordinates(NodeStrategy):
    """Makes the steps of all coordinates at once, and then sums and scales those of each."""

    @property
    def normals_per_coordinate(self) -> int:
        return 2 * self.steps if self.model.nodes.even else self.steps

    def block_paths(self) -> int:
        """Return the height of a block, on which the last bits of a seed's paths depend."""
        if not self.model.nodes.even:
            return paths_that_fit(self.normals_per_path, step_strategies.DENSE_BLOCK_NORMALS)
        most = 64 if self.model.conditions else 256
        return paths_that_fit(self.normals_per_path, step_strategies.FOURIER_BLOCK_NORMALS, most)

    def noise_map(self, model: PathModel) -> NoiseMap:
        raise NotImplementedError("A coupled coordinate cannot be sampled alone.")

    def build(self, load: Load) -> Sampler:
        if self.model.quantity is Quantity.NORMALS:
            return normals_sampler(self.normals_per_path)

        models = self.batch.models
        correlation = self.batch.correlation
        assert correlation is not None
        nodes = self.model.nodes
        hursts = np.array([float(model.hurst) for model in models])
        make_steps = _embedded_steps if nodes.even else _dense_steps
        all_steps, nbytes = make_steps(hursts, correlation, nodes)

        # Conditioning needs every coordinate at every node, so the requested times are picked last.
        noise = partial(sum_steps, decays=1.0, nodes=len(nodes.times))
        at_nodes = [replace(model, at=nodes.times, start=None) for model in models]
        to_values = [values_transform(model, noise) for model in at_nodes]
        condition = conditioning.jointly(models, correlation)
        places = requested_places(self.model)

        def transform(normals: Array) -> Array:
            by_coordinate = (len(normals), len(to_values), -1)
            steps = all_steps(normals).reshape(by_coordinate)
            values = np.hstack([finish(steps[:, i]) for i, finish in enumerate(to_values)])
            values = condition.values(values)
            return values.reshape(by_coordinate)[..., places].reshape(len(normals), -1)

        times_bytes = 2 * FLOAT_BYTES * len(models) * (len(nodes.times) + self.model.points)
        return BlockSampler(
            normals_per_path=self.normals_per_path,
            values_per_path=len(models) * self.model.points,
            block_paths=self.block_paths(),
            cost=Cost.of_arrays(nbytes + condition.size + times_bytes),
            transform=transform,
        )

    def algorithm_memory(self) -> AlgorithmMemory:
        count = len(self.batch.models)
        all_given = count * len(self.model.conditions)
        all_steps = count * self.steps
        # There is a spectrum for each pair of coordinates. Finding their roots takes six copies.
        pairs_bytes = FLOAT_BYTES * count**2 * self.steps
        # Conditioning keeps the covariance of all given values with all nodes, and their inverse.
        square_bytes = FLOAT_BYTES * all_given**2
        covariance_bytes = FLOAT_BYTES * all_given * all_steps
        resident = pairs_bytes + covariance_bytes + 4 * square_bytes
        # That covariance is joined from a part for each pair, which takes eight temporary arrays.
        joining_bytes = covariance_bytes + 8 * covariance_bytes // count**2
        setup = 6 * pairs_bytes + joining_bytes + 8 * square_bytes

        scratch = 0
        if self.model.nodes.even:
            fourier = step_strategies.fourier_memory(self.model, len(self.batch.distinct))
            resident += fourier.resident
            setup += fourier.setup
            scratch = fourier.scratch
        if not self.model.nodes.even or all_steps <= _MAX_DENSE_STEPS:
            resident += FLOAT_BYTES * all_steps**2
            setup += schemes.dense_scratch_bytes(all_steps, driver=False)

        # A coordinate has a white and a coloured spectrum and their transform, of 2n values each,
        # and then its values twice. `memory_bound` counts a row for each path of a block, but at
        # least one for each coordinate. So only in a block of one path is a row one coordinate.
        coordinates_per_row = count if self.block_paths() > 1 else 1
        row = 8 * FLOAT_BYTES * self.steps * coordinates_per_row
        return AlgorithmMemory(resident, setup, row, scratch)

    def check_limits(self, limits: "Limits") -> None:
        count = len(self.batch.models)
        all_nodes = count * (self.steps + 1)
        most = min(_MAX_GIVEN, limits.fixed(MAX_TIMES_BY_GIVEN) // all_nodes)
        if count * len(self.model.given) > most:
            raise FbmError(
                "given",
                f"Correlated coordinates with different H take at most {most} given values in "
                "all, at these times. Give fewer, or use fewer times.",
            )
        self.check_steps(limits, copies=count)


def _dense_steps(hursts: Array, correlation: Array, nodes: Nodes) -> tuple[Transform, int]:
    """Return the map from n normals for each coordinate to the steps, and the bytes it keeps."""
    count = len(hursts)
    lengths = np.diff(nodes.times)
    # Each step is divided by its own standard deviation, length^H. `fbm.correlations` divides by
    # those at the mean H instead, and `rescaling` makes up the difference.
    # Only the lower triangle is filled, since the factorisation reads no more.
    covariance = np.zeros((count, nodes.steps, count, nodes.steps))
    for i, j in zip(*np.tril_indices(count), strict=True):
        rescaling = np.divide.outer(lengths, lengths) ** ((hursts[j] - hursts[i]) / 2)
        mean_hurst = hursts[[i, j]].mean()
        rescaling *= correlation[i, j]
        covariance[i, :, j] = rescaling * fbm.correlations(mean_hurst, nodes.times)

    size = count * nodes.steps
    deviations = (lengths ** hursts[:, None]).ravel()
    step_map = schemes.dense(StepCovariance(covariance.reshape(size, size), deviations))
    return step_map.steps, step_map.size


def _embedded_steps(hursts: Array, correlation: Array, nodes: Nodes) -> tuple[Transform, int]:
    """Return the map from 2n normals for each coordinate to the steps, and the bytes it keeps."""
    count = len(hursts)
    n = nodes.steps
    spectra = np.empty((n + 1, count, count))
    for i, j in zip(*np.tril_indices(count), strict=True):
        eigenvalues = circulant.eigenvalues(fbm.autocorrelation(hursts[[i, j]].mean(), n))
        spectra[:, i, j] = spectra[:, j, i] = correlation[i, j] * eigenvalues

    # This is the factor by which the correlation could grow before a spectrum turned negative.
    headroom = coordinates.correlation_headroom(spectra)
    if headroom < 1 - coordinates.ROUNDING:
        return _dense_steps_in_place_of_embedding(hursts, correlation, nodes, headroom)

    scales = math.sqrt(n) * (nodes.times[-1] / n) ** hursts
    # The axes become coordinate, source of noise and frequency.
    roots = coordinates.semidefinite_cholesky(spectra).transpose(1, 2, 0) * scales[:, None, None]
    unit_weights = circulant.weights(n, np.ones(n + 1))

    def steps(normals: Array) -> Array:
        by_coordinate = normals.reshape(len(normals), count, -1)
        white = circulant.spectrum(by_coordinate, unit_weights).view(complex)
        coloured = np.ascontiguousarray(np.einsum("ijm,pjm->pim", roots, white))
        return circulant.synthesis(coloured.view(float))

    return steps, roots.nbytes + unit_weights.nbytes


def _dense_steps_in_place_of_embedding(
    hursts: Array, correlation: Array, nodes: Nodes, headroom: float
) -> tuple[Transform, int]:
    """Return the dense map for rows of 2n normals for each coordinate, if it is small enough."""
    count = len(hursts)
    n = nodes.steps
    if count * n > _MAX_DENSE_STEPS:
        raise FbmError(
            "correlation",
            Message(
                f"This correlation is so near its bound that at most {_MAX_DENSE_STEPS // count + 1} "
                "points can have it. Use fewer, or a smaller one. ",
                coordinates.largest_correlation(correlation, headroom),
            ),
        )
    dense_steps, nbytes = _dense_steps(hursts, correlation, nodes)

    def steps(normals: Array) -> Array:
        first_halves = normals.reshape(len(normals), count, -1)[..., :n]
        return dense_steps(first_halves.reshape(len(normals), -1))

    return steps, nbytes
