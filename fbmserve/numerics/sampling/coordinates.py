"""Paths with several coordinates, whose noises may be correlated. A row holds one coordinate after the other."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.gaussian import circulant
from fbmserve.numerics.gaussian.schemes import StepCovariance, Transform, dense
from fbmserve.numerics.processes import fbm
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.model import PathModel, Quantity
from fbmserve.numerics.sampling.sampler import Sampler
from fbmserve.numerics.sampling.times import Nodes
from fbmserve.refusal import FbmError

_ROUNDING = 1e-12
DENSE_STEPS = 4096  # of all coordinates together


def require_possible(correlation: Array, hursts: Array) -> None:
    """Coordinates with these H exist if and only if the correlation over their coherence is positive semidefinite."""
    reach = _reach(correlation / fbm.coherence(hursts[:, None], hursts))
    if reach < 1 - _ROUNDING:
        whose = "these H" if np.ptp(hursts) else f"{len(hursts)} coordinates"
        raise FbmError(
            "correlation",
            f"No process has this correlation with {whose}. {_at_most(correlation, reach)}",
        )


def together(batch: Batch, make: Callable[[PathModel], Sampler]) -> Sampler:
    """The sampler of all coordinates, from a way to make that of one. Given values come out exactly."""
    samplers = {model.identity: _pinned(model, make(model)) for model in batch.distinct}
    each = [samplers[model.identity] for model in batch.models]
    if len(each) == 1:
        return each[0]
    if batch.model.quantity is Quantity.NORMALS:  # as they are before any mixing
        return Sampler.of_normals(len(each) * each[0].normals)
    return _mixed(each, batch.correlation, batch.model.sequential)


def _pinned(model: PathModel, sampler: Sampler) -> Sampler:
    if model.quantity is not Quantity.VALUES or not model.conditions:
        return sampler
    places = np.flatnonzero(np.isin(model.times, list(model.conditions)))
    values = [model.conditions[time] for time in model.times[places].tolist()]

    def transform(V: Array) -> Array:
        X = sampler.transform(V)
        X[:, places] = values
        return X

    return replace(sampler, transform=transform)


def _mixed(samplers: Sequence[Sampler], correlation: Array | None, in_turn: bool) -> Sampler:
    """Each has its own sampler, and takes its mixture of independent normals: of parts of the row, or `in_turn`."""
    count, first = len(samplers), samplers[0]
    mixture = None if correlation is None else _root(correlation)
    alike = count <= first.block and all(sampler is first for sampler in samplers)

    def transform(V: Array) -> Array:
        rows = (
            V.reshape(len(V), -1, count).swapaxes(1, 2) if in_turn else V.reshape(len(V), count, -1)
        )
        rows = rows if mixture is None else mixture @ rows
        if alike:
            return first.transform(rows.reshape(len(V) * count, -1)).reshape(len(V), -1)
        return np.hstack(
            [sampler.transform(rows[:, place]) for place, sampler in enumerate(samplers)]
        )

    size = sum(sampler.size for sampler in {id(sampler): sampler for sampler in samplers}.values())
    block = max(first.block // count, 1)
    rowwise = first.rowwise and mixture is None
    normals, width, work, effort = (
        count * each for each in (first.normals, first.width, first.work, first.effort)
    )
    return Sampler(
        normals, width, block, transform, size, work, first.reads, effort=effort, rowwise=rowwise
    )


def coupled_steps(hursts: Array, correlation: Array, grid: Nodes) -> tuple[Transform, int]:
    """Of correlated fBms with different H, and the bytes that this holds.

    E X_i(s) X_j(t) is correlation[i, j] R(s, t) at their mean H.
    """
    return (_even if grid.even else _dense)(hursts, correlation, grid)


def _dense(hursts: Array, correlation: Array, grid: Nodes) -> tuple[Transform, int]:
    count, n, lengths = len(hursts), grid.steps, np.diff(grid.times)
    covariance = np.zeros((count, n, count, n))
    for i, j in zip(*np.tril_indices(count), strict=True):
        tilt = np.divide.outer(lengths, lengths) ** ((hursts[j] - hursts[i]) / 2)
        covariance[i, :, j] = (
            correlation[i, j] * tilt * fbm.correlations(hursts[[i, j]].mean(), grid.times)
        )
    scheme = dense(
        StepCovariance(
            covariance.reshape(count * n, count * n), (lengths ** hursts[:, None]).ravel()
        )
    )
    return scheme.steps, scheme.size


def _even(hursts: Array, correlation: Array, grid: Nodes) -> tuple[Transform, int]:
    """The circulant embedding, with a small matrix in place of each eigenvalue.

    Within a few percent of the largest correlation it does not exist. The dense way then takes half of the normals.
    """
    count, n = len(hursts), grid.steps
    spectra = np.empty((n + 1, count, count))
    for i, j in zip(*np.tril_indices(count), strict=True):
        values = circulant.eigenvalues(fbm.autocorrelation(hursts[[i, j]].mean(), n))
        spectra[:, i, j] = spectra[:, j, i] = correlation[i, j] * values
    if (reach := _reach(spectra)) < 1 - _ROUNDING:
        if count * n > DENSE_STEPS:
            raise FbmError(
                "correlation",
                f"This correlation is so near its bound that at most {DENSE_STEPS // count + 1} points can have it. "
                f"Use fewer, or a smaller one. {_at_most(correlation, reach)}",
            )
        few, size = _dense(hursts, correlation, grid)
        return lambda V: few(V.reshape(len(V), count, -1)[..., :n].reshape(len(V), -1)), size
    roots = (
        _root(spectra).transpose(1, 2, 0)
        * (math.sqrt(n) * (grid.times[-1] / n) ** hursts)[:, None, None]
    )
    ones = circulant.weights(n, np.ones(n + 1))

    def steps(V: Array) -> Array:
        white = circulant.spectrum(V.reshape(len(V), count, -1), ones).view(complex)
        return circulant.synthesis(
            np.ascontiguousarray(np.einsum("ijm,pjm->pim", roots, white)).view(float)
        )

    return steps, roots.nbytes + ones.nbytes


def _reach(covariances: Array) -> float:
    """The largest factor for the entries off the diagonal that leaves these matrices positive semidefinite."""
    deviations = np.sqrt(np.maximum(np.diagonal(covariances, axis1=-2, axis2=-1), 1e-300))
    off = (
        covariances
        / deviations[..., None]
        / deviations[..., None, :]
        * (1 - np.eye(covariances.shape[-1]))
    )
    return 1 / max(-float(np.linalg.eigvalsh(off).min()), 1e-300)


def _at_most(correlation: Array, reach: float) -> str:
    off = correlation[np.triu_indices(len(correlation), 1)]
    if np.ptp(off):
        return (
            f"Multiply the entries off its diagonal by {math.floor(1e3 * reach) / 1e3:g} or less."
        )
    return f"The largest possible one in size is correlation={math.trunc(1e3 * reach * off[0] * (1 + 1e-9)) / 1e3:g}."


def _root(covariances: Array) -> Array:
    """The lower Cholesky factor of each, with a column of zeros where a coordinate follows from earlier ones."""
    root = np.zeros_like(covariances)
    for j in range(covariances.shape[-1]):
        column = covariances[..., j:, j] - np.einsum(
            "...ik,...k->...i", root[..., j:, :j], root[..., j, :j]
        )
        free = column[..., :1] > _ROUNDING * covariances[..., j, j, None]
        root[..., j:, j] = np.where(
            free, column / np.sqrt(np.where(free, column[..., :1], 1.0)), 0.0
        )
    return root
