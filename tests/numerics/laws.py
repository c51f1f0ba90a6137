"""Laws of paths, exactly: with the identity for normals, the rows of the output factor the covariance."""

from fractions import Fraction
from functools import cache

import numpy as np

from fbmserve.numerics.build import in_memory
from fbmserve.numerics.paths import grid
from fbmserve.numerics.paths.batch import Batch
from fbmserve.numerics.paths.model import Model
from fbmserve.numerics.paths.processes import PROCESSES
from fbmserve.numerics.paths.remedies import Room

stored = cache(in_memory)


def model(H, times, method="grid", L=None, T=1, process="fbm", given=(), output="path", **options):
    options = {**PROCESSES[process].defaults, **options}
    return Model(Fraction(H), Fraction(T), L, method, process, options, given, np.array(times, float), output)


def plan(*models, correlation=None, max_order=2048):
    def load(model):
        M, errors = stored(model.matrix)
        return lambda: iter([M]), errors[-1]

    nodes = grid.nodes(models[0]) if models[0].method == "grid" else None
    return Batch(models, None, correlation, nodes, range(1), 0).plan(load, lambda: Room(max_order))


def law(*models, **options):
    """The mean, and the factor whose Gram matrix is the covariance."""
    sampler = plan(*models, **options).sampler
    mean = sampler.transform(np.zeros((1, sampler.normals)))[0]
    return mean, sampler.transform(np.eye(sampler.normals)) - mean


def covariance(*models, **options):
    _, factor = law(*models, **options)
    return factor.T @ factor
