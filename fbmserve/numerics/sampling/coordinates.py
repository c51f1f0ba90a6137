"""Paths with several coordinates, and which correlations between them are possible.

Coordinates with one H are made by mixing. With the Cholesky factor C of the correlation matrix,
coordinate i takes sum_j C[i, j] V_j as its normals, for independent rows of normals V_j. Each then
goes through the sampler of a single coordinate. docs/normals.md has the recipe, under "Several
coordinates". Correlated coordinates with different H are not a mixture, and are in
exact/coupled.py.

A row of values holds one coordinate after the other.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fbmserve.messages import Message, Remedy
from fbmserve.numerics import Array
from fbmserve.numerics.processes import fbm
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.model import PathModel, Quantity
from fbmserve.numerics.sampling.sampler import BlockSampler, Cost
from fbmserve.refusal import FbmError

# A matrix counts as positive semidefinite, or as singular, to within this relative error.
ROUNDING = 1e-12
_TINY = 1e-300  # stands in for 0 as a divisor


def combine(batch: Batch, build: Callable[[PathModel], BlockSampler]) -> BlockSampler:
    """Return the sampler of all coordinates, given a function that builds the sampler of one."""
    built = {model.identity: _with_exact_given(model, build(model)) for model in batch.distinct}
    samplers = [built[model.identity] for model in batch.models]
    if len(samplers) == 1:
        return samplers[0]
    return _mixed(samplers, batch.correlation, interleaved=batch.model.sequential)


def _with_exact_given(model: PathModel, sampler: BlockSampler) -> BlockSampler:
    """Write the given values into each path, since conditioning meets them only to rounding."""
    if model.quantity is not Quantity.VALUES or not model.conditions:
        return sampler
    places = np.flatnonzero(np.isin(model.times, list(model.conditions)))
    given_values = [model.conditions[time] for time in model.times[places].tolist()]

    def transform(normals: Array) -> Array:
        values = sampler.transform(normals)
        values[:, places] = given_values
        return values

    return replace(sampler, transform=transform)


def _mixed(
    samplers: Sequence[BlockSampler], correlation: Array | None, interleaved: bool
) -> BlockSampler:
    """Return the sampler that gives each coordinate its mixture of a row's normals.

    The row is cut into equal parts, one for each coordinate. If `interleaved`, the coordinates take
    its normals in turn instead, so that a longer path begins with the shorter one.
    """
    count = len(samplers)
    first = samplers[0]
    mixture = None if correlation is None else semidefinite_cholesky(correlation)
    # Equal coordinates go through their sampler together, as if they were more paths.
    share_one_block = count <= first.block_paths and all(other is first for other in samplers)

    def transform(normals: Array) -> Array:
        paths = len(normals)
        if interleaved:
            by_coordinate = normals.reshape(paths, -1, count).swapaxes(1, 2)
        else:
            by_coordinate = normals.reshape(paths, count, -1)
        if mixture is not None:
            # This is a product of the same shape for each path, whatever the block's height.
            by_coordinate = mixture @ by_coordinate
        if share_one_block:
            return first.transform(by_coordinate.reshape(paths * count, -1)).reshape(paths, -1)
        parts = [sampler.transform(by_coordinate[:, i]) for i, sampler in enumerate(samplers)]
        return np.hstack(parts)

    distinct = {id(sampler): sampler for sampler in samplers}.values()
    cost = Cost(
        nbytes=sum(sampler.cost.nbytes for sampler in distinct),
        path_work=count * first.cost.path_work,
        block_work=count * first.cost.block_work,
        reads_matrix=first.cost.reads_matrix,
    )
    return BlockSampler(
        normals_per_path=count * first.normals_per_path,
        values_per_path=count * first.values_per_path,
        block_paths=max(first.block_paths // count, 1),
        cost=cost,
        transform=transform,
        is_rowwise=first.is_rowwise,
    )


def require_possible(correlation: Array, hursts: Array) -> None:
    """Raise FbmError unless coordinates with these H can have this correlation matrix.

    Two fBms with different H are less than perfectly correlated even if one white noise drives
    both. The coordinates exist if and only if the correlation, divided by that largest possible
    one, is positive semidefinite.
    """
    headroom = correlation_headroom(correlation / fbm.coherence(hursts[:, None], hursts))
    if headroom < 1 - ROUNDING:
        whose = "these H" if np.ptp(hursts) else f"{len(hursts)} coordinates"
        remedy = largest_correlation(correlation, headroom)
        raise FbmError(
            "correlation", Message(f"No process has this correlation with {whose}. ", remedy)
        )


def correlation_headroom(covariances: Array) -> float:
    """Return the largest factor for the entries off the diagonal that keeps matrices semidefinite.

    `covariances` is one matrix or a stack of them. Scaled to a unit diagonal, a matrix is I + B,
    and I + c B is positive semidefinite up to c = -1 / (the least eigenvalue of B).
    """
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    deviations = np.sqrt(np.maximum(variances, _TINY))
    off_diagonal = covariances / deviations[..., None] / deviations[..., None, :]
    off_diagonal *= 1 - np.eye(covariances.shape[-1])
    least_eigenvalue = float(np.linalg.eigvalsh(off_diagonal).min())
    return 1 / max(-least_eigenvalue, _TINY)


def largest_correlation(correlation: Array, headroom: float) -> Message:
    """Return a sentence that tells how far the correlation must shrink, to three decimals."""
    off_diagonal = correlation[np.triu_indices(len(correlation), 1)]
    if np.ptp(off_diagonal):
        factor = math.floor(1e3 * headroom) / 1e3
        return Message(f"Multiply the entries off its diagonal by {factor:g} or less.")
    # The small nudge keeps a bound such as -0.5 from being cut to -0.499 by rounding.
    largest = math.trunc(1e3 * headroom * off_diagonal[0] * (1 + 1e-9)) / 1e3
    return Message("The largest possible one in size is ", Remedy(correlation=largest), ".")


def semidefinite_cholesky(covariances: Array) -> Array:
    """Return the lower Cholesky factor of one matrix, or of each in a stack.

    Where a coordinate follows from the earlier ones, its column is zero. LAPACK would refuse that.
    """
    factor = np.zeros_like(covariances)
    for j in range(covariances.shape[-1]):
        explained = np.einsum("...ik,...k->...i", factor[..., j:, :j], factor[..., j, :j])
        column = covariances[..., j:, j] - explained
        pivot = column[..., :1]
        is_new = pivot > ROUNDING * covariances[..., j, j, None]
        safe_pivot = np.where(is_new, pivot, 1.0)
        factor[..., j:, j] = np.where(is_new, column / np.sqrt(safe_pivot), 0.0)
    return factor
